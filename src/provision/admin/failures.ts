import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { messageOf, PosternError } from "../../common/errors.js";

export const SQLSTATE = {
  readOnly: "25006",
  uniqueViolation: "23505",
  badAuthorization: "28000",
  badPassword: "28P01",
  unknownDatabase: "3D000",
  deadlock: "40P01",
  insufficientPrivilege: "42501",
  undefinedObject: "42704",
  duplicateObject: "42710",
  reservedName: "42939",
  tooManyConnections: "53300",
  notAccepting: "55000",
  lockNotAvailable: "55P03",
  cancelled: "57014",
  // "tuple concurrently updated" has no code of its own.
  internal: "XX000",
} as const;

/** What PostgreSQL answered, if the error or its cause came from there. */
export function sqlstateOf(error: unknown): string | undefined {
  if (error instanceof pg.DatabaseError) return error.code;
  return error instanceof Error ? sqlstateOf(error.cause) : undefined;
}

/** Someone else changed what this work had read. It can simply be done again. */
export class Overtaken extends Error {
  override readonly name = "Overtaken";
}

/** Like `Overtaken`, but what was read lies outside the transaction, so repeating that cannot help. */
export class Outdated extends Error {
  override readonly name = "Outdated";
}

const RACES: readonly (string | undefined)[] = [
  SQLSTATE.internal,
  SQLSTATE.deadlock,
  SQLSTATE.uniqueViolation,
  SQLSTATE.duplicateObject,
  SQLSTATE.undefinedObject,
];
const MAX_ATTEMPTS = 8;

export function isRace(error: unknown): boolean {
  return (
    error instanceof Overtaken || (error instanceof pg.DatabaseError && RACES.includes(error.code))
  );
}

/** Repeats work that lost a race with another proxy or with someone's DDL. */
export async function retryingRaces<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !isRace(error)) throw error;
      await sleep(Math.random() * 4 * 2 ** attempt);
    }
  }
}

/** Something in the database that an administrator must mend, with the SQL if there is one way to. */
export class SetupFault extends PosternError {
  readonly sql?: string;

  constructor(message: string, remedy: { sql: string } | { hint: string }) {
    const hint = "sql" in remedy ? `A database administrator can run: ${remedy.sql}` : remedy.hint;
    super("provisioning_failed", message, hint);
    if ("sql" in remedy) this.sql = remedy.sql;
  }
}

export function shuttingDown(): PosternError {
  return new PosternError("shutting_down", "postern is shutting down", "Connect again shortly.");
}

/** Turns a failure of the admin user's work into a cause and a next step. */
export function explainFailure(error: unknown, action: string, service: string): PosternError {
  if (error instanceof PosternError) return error;
  const failed = (cause: string, hint: string): PosternError =>
    new PosternError("provisioning_failed", `cannot ${action}: ${cause}`, hint, { cause: error });

  switch (sqlstateOf(error)) {
    case SQLSTATE.readOnly:
      return failed(
        `${service} is a read replica, and provisioning needs the primary`,
        "Connect to the primary, or use a shared account on the replica.",
      );
    case SQLSTATE.lockNotAvailable:
    case SQLSTATE.cancelled:
      return failed(
        "an open transaction in the database holds it up",
        "End your other open transactions, and try again.",
      );
    case SQLSTATE.reservedName:
      return failed(
        "PostgreSQL reserves that name",
        'Use a user name that is not "public" or "none" and does not begin with "pg_".',
      );
    default:
      return failed(messageOf(error), `An administrator can run \`postern db check ${service}\`.`);
  }
}
