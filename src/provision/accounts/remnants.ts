// What teardown has to take from an account, and how to tell of what it could not.
import pg from "pg";
import { messageOf } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import { attemptAs } from "../admin/acting.js";
import type { AdminConnection } from "../admin/connection.js";
import { SetupFault, SQLSTATE, sqlstateOf } from "../admin/failures.js";
import { quoteName, revokeSql } from "../admin/roles.js";
import type { AccountState, Membership, PreparedTransaction } from "../catalog/accounts.js";

const MAX_TOLD = 10;

export interface Remnant {
  /** Such as `SELECT on table public.wages`. */
  readonly what: string;
  /** Takes it away. The admin user may not be able to; a superuser is. */
  readonly sql: string;
  /** The role whose rights that takes. */
  readonly by?: string;
  /** A superuser too has to become that role first. */
  readonly isDelegated?: boolean;
  /** Where it has to be run, if that matters. */
  readonly dbName?: string;
}

export interface Fault {
  readonly message: string;
  /** For a superuser. */
  readonly sql?: string;
}

export function loginOf({ name }: AccountState): Remnant {
  return { what: "LOGIN", sql: `ALTER ROLE ${quoteName(name)} NOLOGIN PASSWORD NULL` };
}

export function backendsOf(pids: readonly number[]): Remnant {
  return {
    what: "sessions that postern does not relay",
    sql: `SELECT ${pids.map((pid) => `pg_terminate_backend(${pid})`).join(", ")}`,
  };
}

export function membershipOf(
  connection: AdminConnection,
  member: string,
  { role, grantor }: Membership,
): Remnant {
  const isOthers = connection.hasMembershipOptions && grantor !== connection.adminName;
  return {
    what: `membership of ${quoteName(role)}`,
    sql: `${revokeSql(connection, { role, member, grantor })} CASCADE`,
    by: isOthers ? grantor : undefined,
  };
}

/** postern never ends one: it may be one branch of a transaction whose others have committed. */
export function transactionOf({ gid, dbName, owner }: PreparedTransaction): Remnant {
  const id = pg.escapeLiteral(gid).trim();
  return {
    what: `the transaction ${id}, prepared as ${quoteName(owner)} and free to commit`,
    sql: `ROLLBACK PREPARED ${id}`,
    dbName,
  };
}

export function takeAway(
  connection: AdminConnection,
  { by, sql }: Remnant,
): Promise<pg.DatabaseError | undefined> {
  return attemptAs(connection, by, [sql]);
}

export function wordsFor({ what, dbName }: Remnant): string {
  return dbName === undefined ? what : `${what}, in the database ${quoteName(dbName)}`;
}

export function fixFor({ sql, by, isDelegated }: Remnant): string {
  return isDelegated && by ? `SET ROLE ${quoteName(by)}; ${sql}; RESET ROLE;` : `${sql};`;
}

export function faultOf(remnant: Remnant, cause?: Error): Fault {
  const because = cause ? ` (${cause.message})` : "";
  return { message: `cannot take back ${wordsFor(remnant)}${because}`, sql: fixFor(remnant) };
}

export function faultFrom(error: unknown): Fault {
  return { message: messageOf(error), sql: error instanceof SetupFault ? error.sql : undefined };
}

/** For events and alerts. */
export function describeFaults(faults: readonly Fault[]): string {
  const told = faults
    .slice(0, MAX_TOLD)
    .map(({ message, sql }) => (sql === undefined ? `${message}.` : `${message}. Fix: ${sql}`));
  if (faults.length > MAX_TOLD) told.push(`And ${faults.length - MAX_TOLD} more.`);
  return told.join(" ");
}

export function refusalFor({ message, sql }: Fault): SetupFault {
  // Others choose the names of tables, and this reaches the person's terminal.
  return new SetupFault(
    printable(message),
    sql === undefined
      ? { hint: "An administrator can run `postern db check`." }
      : { sql: printable(sql) },
  );
}

/** A prepared transaction keeps its locks, so work that it holds up does not wait long, and names it. */
export async function mindingPrepared<T>(
  connection: AdminConnection,
  { prepared: [first] }: AccountState,
  work: () => Promise<T>,
): Promise<T> {
  if (first === undefined) return work();
  await connection.run("SET LOCAL lock_timeout = '500ms'");
  return work().catch((error: unknown) => {
    if (sqlstateOf(error) !== SQLSTATE.lockNotAvailable) throw error;
    const remnant = transactionOf(first);
    throw new SetupFault(`the account is locked by ${wordsFor(remnant)}`, { sql: fixFor(remnant) });
  });
}
