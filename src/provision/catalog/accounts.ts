import type { AdminConnection } from "../admin/connection.js";
import {
  hasAccountNote,
  isManageable,
  isMarked,
  isProvisioned,
  readNote,
  type RoleNote,
} from "../admin/roles.js";
import { readTakenPlaces } from "./taken-over.js";

export interface Membership {
  readonly role: string;
  readonly grantor: string;
}

export interface PreparedTransaction {
  readonly xid: string;
  readonly gid: string;
  readonly dbName: string;
  readonly owner: string;
}

export interface AccountState {
  readonly oid: number;
  readonly name: string;
  readonly note?: RoleNote;
  /** Changes when a restore or an upgrade of the server has given its objects other OIDs. */
  readonly epoch: string;
  readonly isProvisioned: boolean;
  readonly isMarked: boolean;
  readonly isManageable: boolean;
  readonly canLogin: boolean;
  /** Such as CREATEDB. */
  readonly attributes: readonly string[];
  /** Without the marker role. */
  readonly memberships: readonly Membership[];
  /** Who gave it ADMIN OPTION on the marker role. */
  readonly markerGrantors: readonly string[];
  /** Whom it has itself made a member of it, as any role can in PostgreSQL 14. */
  readonly deputies: readonly string[];
  /** Where a grant or a policy names it. A null name stands for the server's own objects. */
  readonly namedIn: readonly { readonly oid: number; readonly dbName: string | null }[];
  /** Where it has taken over an object since it was enabled. */
  readonly takenIn: AccountState["namedIn"];
  readonly hasSettings: boolean;
  /** Its own, and those prepared while it was in use as a role that it could take. */
  readonly prepared: readonly PreparedTransaction[];
  readonly backends: readonly { readonly pid: number; readonly dbName: string | null }[];
  readonly now: Date;
}

/** SQL: the rows of pg_shdepend for the grants and policies that name a role. */
export function mentionsOf(oid: string): string {
  return `(SELECT dbid, classid, objid, objsubid FROM pg_shdepend
    WHERE refclassid = 'pg_authid'::regclass AND refobjid = ${oid} AND deptype IN ('a', 'r')
      AND classid <> 'pg_auth_members'::regclass)`;
}

const ACCOUNT = `
  SELECT r.oid, r.rolname AS name, shobj_description(r.oid, 'pg_authid') AS comment, now(),
    r.oid || '/' || current_setting('server_version_num')::int / 10000 AS epoch,
    ${isProvisioned("r", "$2")} AS "isProvisioned", ${isMarked("r", "$2")} AS "isMarked",
    ${isManageable("r")} AS "isManageable", r.rolcanlogin AS "canLogin",
    array_remove(ARRAY[
      CASE WHEN r.rolsuper THEN 'SUPERUSER' END, CASE WHEN r.rolreplication THEN 'REPLICATION' END,
      CASE WHEN r.rolcreaterole THEN 'CREATEROLE' END, CASE WHEN r.rolcreatedb THEN 'CREATEDB' END,
      CASE WHEN r.rolbypassrls THEN 'BYPASSRLS' END], NULL) AS attributes,
    joined.*,
    ARRAY(SELECT pg_get_userbyid(member)::text FROM pg_auth_members
          WHERE roleid = r.oid AND grantor = r.oid) AS deputies,
    (SELECT coalesce(json_agg(json_build_object('oid', dbid::bigint, 'dbName', datname) ORDER BY dbid), '[]')
     FROM (SELECT DISTINCT dbid FROM ${mentionsOf("r.oid")} mentions) places
       LEFT JOIN pg_database d ON d.oid = dbid) AS "namedIn",
    EXISTS (SELECT FROM pg_db_role_setting WHERE setrole = r.oid) AS "hasSettings",
    EXISTS (SELECT FROM pg_shdepend
            WHERE refclassid = 'pg_authid'::regclass AND refobjid = r.oid AND deptype = 'o') AS owns,
    (SELECT coalesce(json_agg(json_build_object(
        'xid', transaction::text, 'gid', gid, 'dbName', database, 'owner', owner, 'time', prepared,
        'mayBeOwn', pg_has_role(r.oid, o.oid, 'MEMBER')) ORDER BY gid), '[]')
     FROM pg_prepared_xacts JOIN pg_roles o ON o.rolname = owner) AS prepared,
    (SELECT coalesce(json_agg(json_build_object('pid', pid, 'dbName', datname)), '[]')
     FROM pg_stat_activity WHERE usesysid = r.oid) AS backends
  FROM pg_roles r, LATERAL (
    SELECT
      coalesce(json_agg(json_build_object('role', role, 'grantor', grantor) ORDER BY role)
        FILTER (WHERE role <> $2), '[]') AS memberships,
      coalesce(json_agg(grantor) FILTER (WHERE role = $2 AND admin_option), '[]') AS "markerGrantors"
    FROM (SELECT pg_get_userbyid(roleid) AS role, pg_get_userbyid(grantor) AS grantor, admin_option
          FROM pg_auth_members WHERE member = r.oid) m) joined`;

type AccountRow = Omit<AccountState, "prepared" | "takenIn"> & {
  owns: boolean;
  comment: string | null;
  prepared: (PreparedTransaction & { time: string; mayBeOwn: boolean })[];
};

/** By its name, or by its OID, which a rename leaves as it is. */
export async function readAccount(
  connection: AdminConnection,
  role: string | number,
  marker: string,
): Promise<AccountState | undefined> {
  const query = `${ACCOUNT} WHERE ${typeof role === "string" ? "r.rolname" : "r.oid"} = $1`;
  const [row] = await connection.rows<AccountRow>(query, role, marker);
  if (row === undefined) return undefined;
  const note = readNote(row.comment);
  const since = note?.pending && note.since ? Date.parse(note.since) : Infinity;
  const prepared = row.prepared.filter(
    ({ xid, owner, time, mayBeOwn }) =>
      owner === row.name ||
      (note?.prepared?.includes(xid) ?? false) ||
      (mayBeOwn && Date.parse(time) >= since),
  );
  const mark = row.owns && note?.epoch === row.epoch ? note.mark : undefined;
  const takenIn = mark ? await readTakenPlaces(connection, row.oid, mark) : [];
  return { ...row, note, prepared, takenIn };
}

// As bytes, since this session's database may have another encoding.
const COMMENT = `SELECT convert_to(shobj_description($1, 'pg_authid'), 'SQL_ASCII') AS comment`;

export async function readRoleNote(
  connection: AdminConnection,
  oid: number,
): Promise<RoleNote | undefined> {
  const { comment } = await connection.row<{ comment: Buffer | null }>(COMMENT, oid);
  return readNote(comment?.toString() ?? null);
}

const ACCOUNTS = `
  SELECT r.rolname AS name,
    r.rolcanlogin OR ${hasAccountNote("r", "pending")}
      OR r.oid IN (SELECT usesysid FROM pg_stat_activity WHERE usesysid IS NOT NULL)
      OR r.oid IN (SELECT member FROM pg_auth_members WHERE pg_get_userbyid(roleid) <> $1)
      OR r.rolname IN (SELECT owner FROM pg_prepared_xacts) AS "isInUse",
    r.rolcreatedb OR r.rolreplication OR r.rolbypassrls OR EXISTS ${mentionsOf("r.oid")} AS "hasRights"
  FROM pg_roles r WHERE ${isProvisioned("r", "$1")} ORDER BY 1`;

interface ListedAccount {
  readonly name: string;
  /** It is anything but disabled and idle. */
  readonly isInUse: boolean;
  /** It holds something other than by a membership. */
  readonly hasRights: boolean;
}

export function listAccounts(
  connection: AdminConnection,
  marker: string,
): Promise<ListedAccount[]> {
  return connection.rows(ACCOUNTS, marker);
}

/** A role that the admin user is to grant, or that someone asks to log in as. */
export interface RoleStanding {
  readonly name: string;
  readonly isManageable: boolean;
  readonly isProvisioned: boolean;
  /** Also if an administrator has since changed it so that postern leaves it alone. */
  readonly wasProvisioned: boolean;
  readonly isSuperuser: boolean;
  readonly comment: string | null;
}

const STANDINGS = `
  SELECT r.rolname AS name, r.rolsuper AS "isSuperuser", ${hasAccountNote("r")} AS "wasProvisioned",
    shobj_description(r.oid, 'pg_authid') AS comment,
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
