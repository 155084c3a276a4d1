import type { AdminConnection } from "../admin/connection.js";
import { isManageable, isProvisioned, readNote, type RoleNote } from "../admin/roles.js";

export interface Membership {
  readonly role: string;
  readonly grantor: string;
}

export interface AccountState {
  readonly name: string;
  readonly note?: RoleNote;
  readonly isProvisioned: boolean;
  readonly isManageable: boolean;
  readonly canLogin: boolean;
  /** Without the marker role. */
  readonly memberships: readonly Membership[];
  readonly backends: readonly { readonly pid: number; readonly dbName: string | null }[];
  readonly now: Date;
}

const ACCOUNT = `
  SELECT r.rolname AS name, shobj_description(r.oid, 'pg_authid') AS comment, now(),
    ${isProvisioned("r", "$2")} AS "isProvisioned", ${isManageable("r")} AS "isManageable",
    r.rolcanlogin AS "canLogin",
    (SELECT coalesce(json_agg(json_build_object(
        'role', g.rolname, 'grantor', pg_get_userbyid(m.grantor)) ORDER BY g.rolname), '[]')
     FROM pg_auth_members m JOIN pg_roles g ON g.oid = m.roleid
     WHERE m.member = r.oid AND g.rolname <> $2) AS memberships,
    (SELECT coalesce(json_agg(json_build_object('pid', pid, 'dbName', datname)), '[]')
     FROM pg_stat_activity WHERE usesysid = r.oid) AS backends
  FROM pg_roles r WHERE r.rolname = $1`;

export async function readAccount(
  connection: AdminConnection,
  name: string,
  marker: string,
): Promise<AccountState | undefined> {
  type Row = AccountState & { comment: string | null };
  const [row] = await connection.rows<Row>(ACCOUNT, name, marker);
  return row && { ...row, note: readNote(row.comment) };
}

const IN_USE = `
  SELECT r.rolname AS name FROM pg_roles r
  WHERE ${isProvisioned("r", "$1")} AND (
    r.rolcanlogin
    OR shobj_description(r.oid, 'pg_authid') LIKE '%"pending":%'
    OR r.oid IN (SELECT usesysid FROM pg_stat_activity)
    OR r.oid IN (SELECT member FROM pg_auth_members WHERE pg_get_userbyid(roleid) <> $1))
  ORDER BY 1`;

/** The provisioned accounts that are anything but disabled and idle. */
export async function listAccountsInUse(
  connection: AdminConnection,
  marker: string,
): Promise<string[]> {
  return (await connection.rows<{ name: string }>(IN_USE, marker)).map((row) => row.name);
}

/** A role that the admin user is to grant. */
export interface RoleStanding {
  readonly name: string;
  readonly isManageable: boolean;
  readonly isProvisioned: boolean;
  readonly isSuperuser: boolean;
}

const STANDINGS = `
  SELECT r.rolname AS name, r.rolsuper AS "isSuperuser",
    ${isManageable("r")} AS "isManageable", ${isProvisioned("r", "$2")} AS "isProvisioned"
  FROM pg_roles r WHERE r.rolname::text = ANY($1::text[])`;

/** Roles that do not exist are left out. */
export async function readStandings(
  connection: AdminConnection,
  names: readonly string[],
  marker: string,
): Promise<Map<string, RoleStanding>> {
  const rows = await connection.rows<RoleStanding>(STANDINGS, names, marker);
  return new Map(rows.map((row) => [row.name, row]));
}
