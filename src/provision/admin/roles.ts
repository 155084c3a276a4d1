import pg from "pg";
import { PosternError } from "../../common/errors.js";
import type { AdminConnection } from "./connection.js";
import { SetupFault } from "./failures.js";

export const SHARED_PREFIX = "postern-grants-";
export const RETIRED_PREFIX = "postern-retired-";
const NOTE_VERSION = 1;

export const quoteName: (name: string) => string = pg.escapeIdentifier;

export function isGrantRole(name: string): boolean {
  return name.startsWith(SHARED_PREFIX) || name.startsWith(RETIRED_PREFIX);
}

/** SQL: whether the pg_roles row `role` administers others. From 16, it is a member of all it makes. */
export function isAdministrator(role: string): string {
  return `(${role}.rolsuper OR ${role}.rolcreaterole OR ${role}.rolname = session_user)`;
}

/** SQL: whether the pg_roles row `role` is a plain member of the marker role, given that one's name. */
export function isMarked(role: string, marker: string): string {
  return `(NOT ${isAdministrator(role)} AND EXISTS (${marksOf(role, marker)} AND NOT marked.admin_option))`;
}

/**
 * SQL: whether the pg_roles row `role` is a provisioned account. One that postern enabled stays so
 * until its teardown is done, whatever was made of it meanwhile.
 */
export function isProvisioned(role: string, marker: string): string {
  const namesMarker = `strpos(shobj_description(${role}.oid, 'pg_authid'), '"marker":' || to_json(${marker}::text)::text) > 0`;
  return `(${isMarked(role, marker)} OR ${role}.rolname <> session_user
    AND ${hasAccountNote(role, "pending")} AND (${namesMarker} OR EXISTS (${marksOf(role, marker)})))`;
}

/** SQL: whether the pg_roles row `role` has an account's note, and in it `key` if that is given. */
export function hasAccountNote(role: string, key?: keyof RoleNote): string {
  return `EXISTS (SELECT FROM pg_shdescription note
    WHERE note.objoid = ${role}.oid AND note.classoid = 'pg_authid'::regclass
      AND note.description LIKE 'postern v${NOTE_VERSION} {"user":%${key ? `"${key}":%` : ""}')`;
}

function marksOf(role: string, marker: string): string {
  return `SELECT FROM pg_auth_members marked JOIN pg_roles marker ON marker.oid = marked.roleid
    WHERE marked.member = ${role}.oid AND marker.rolname = ${marker}`;
}

/** SQL: whether the admin user can grant and change the pg_roles row `role`. */
export function isManageable(role: string): string {
  return `(SELECT me.rolsuper OR NOT ${role}.rolsuper AND (
      pg_has_role(${role}.oid, 'MEMBER WITH ADMIN OPTION') IS TRUE
      OR me.rolcreaterole AND current_setting('server_version_num')::int < 160000)
    FROM pg_roles me WHERE me.rolname = session_user)`;
}

export function lacksAdminOption(connection: AdminConnection, role: string): SetupFault {
  const admin = quoteName(connection.adminName);
  return new SetupFault(
    `the admin user ${admin} lacks ADMIN OPTION on the role ${quoteName(role)}`,
    {
      sql: `GRANT ${quoteName(role)} TO ${admin} WITH ADMIN OPTION;`,
    },
  );
}

/** The new role cannot log in. */
export async function createRole(connection: AdminConnection, name: string): Promise<void> {
  const { allowed } = await connection.row<{ allowed: boolean }>(
    "SELECT rolsuper OR rolcreaterole AS allowed FROM pg_roles WHERE rolname = session_user",
  );
  if (!allowed) throw lacksCreateRole(connection);
  await connection.run(`CREATE ROLE ${quoteName(name)} NOLOGIN`);
}

export function lacksCreateRole({ adminName }: AdminConnection): SetupFault {
  return new SetupFault(`the admin user ${quoteName(adminName)} lacks CREATEROLE`, {
    sql: `ALTER ROLE ${quoteName(adminName)} CREATEROLE;`,
  });
}

/** A membership that gives a role's rights and, where PostgreSQL can refuse it, no SET ROLE. */
export function grantRightsSql(connection: AdminConnection, role: string, member: string): string {
  const options = connection.hasMembershipOptions ? " WITH INHERIT TRUE, SET FALSE" : "";
  return `GRANT ${quoteName(role)} TO ${quoteName(member)}${options}`;
}

export function revokeSql(
  connection: AdminConnection,
  { role, member, grantor }: { role: string; member: string; grantor: string },
): string {
  const by = connection.hasMembershipOptions ? ` GRANTED BY ${quoteName(grantor)}` : "";
  return `REVOKE ${quoteName(role)} FROM ${quoteName(member)}${by}`;
}

/** What postern remembers about a role. It is kept in the role's comment, where every proxy sees it. */
export interface RoleNote {
  /** On an account: whose it is, by name and by id. Release 0.1.0 writes `user` and `pending` alone. */
  readonly user?: string;
  readonly person?: string;
  /** When it was last enabled. */
  readonly since?: string;
  /** What is still to be done after its last session. The keys below last as long as this one. */
  readonly pending?: "disable" | "drop";
  readonly marker?: string;
  /** The baseline: a key for each thing that it had when it was enabled. They hold for one `epoch`. */
  readonly had?: readonly string[];
  readonly epoch?: string;
  /** If it was lent roles: those, and the server's next transaction id and OID when it was enabled. */
  readonly mark?: { readonly xid: string; readonly oid: number; readonly lent: readonly string[] };
  /** The ids of the prepared transactions that its person left. */
  readonly prepared?: readonly string[];
  /** On a shared role: when someone last joined or left it. */
  readonly used?: string;
}

export function readNote(comment: string | null): RoleNote | undefined {
  const [, version, json = ""] = /^postern v(\d+) (\{.*\})$/s.exec(comment ?? "") ?? [];
  if (Number(version) > NOTE_VERSION) {
    throw new PosternError(
      "unsupported",
      "a newer postern manages the roles in this database",
      "Upgrade this proxy.",
    );
  }
  try {
    return JSON.parse(json) as RoleNote;
  } catch {
    return undefined;
  }
}

/**
 * Writes a role's note, and so locks the role until the transaction ends. Unlike an advisory lock,
 * this one holds across a server's databases, and only someone who may manage the role can hold it.
 */
export async function lockRole(
  connection: AdminConnection,
  name: string,
  note: RoleNote,
): Promise<void> {
  // What was seen of the sessions before the lock is out of date.
  await connection.run(noteSql(name, note), "SELECT pg_stat_clear_snapshot()");
}

export function noteSql(name: string, note: RoleNote): string {
  const text = pg.escapeLiteral(`postern v${NOTE_VERSION} ${JSON.stringify(note)}`);
  return `COMMENT ON ROLE ${quoteName(name)} IS ${text}`;
}
