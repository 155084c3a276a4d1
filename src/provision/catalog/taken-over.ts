// What an account has come to own since it was enabled, though it was there before. With a lent owner
// role, `ALTER TABLE wages OWNER TO current_user` would outlast every revoke.
import type { AdminConnection } from "../admin/connection.js";
import { SQLSTATE, sqlstateOf } from "../admin/failures.js";
import type { RoleNote } from "../admin/roles.js";

type Mark = NonNullable<RoleNote["mark"]>;

/** PostgreSQL tells its next OID only by handing it out. */
const NEXT_IDS = `SELECT lo_create(0) AS oid, pg_current_xact_id()::xid::text AS xid`;

/** Inside a transaction, notes the present by the server's counters. Undefined if the admin user may not. */
export async function readMark(
  connection: AdminConnection,
  lent: readonly string[],
): Promise<Mark | undefined> {
  await connection.run("SAVEPOINT mark");
  const ids = await connection.row<Omit<Mark, "lent">>(NEXT_IDS).catch((error: unknown) => {
    if (sqlstateOf(error) !== SQLSTATE.insufficientPrivilege) throw error;
  });
  await connection.run("ROLLBACK TO mark", "RELEASE mark");
  return ids ? { ...ids, lent } : undefined;
}

// Both counters wrap around. A change of owner rewrites the row, and so renews its xmin.
const TAKEN = `(
  SELECT dbid, classid, objid FROM pg_shdepend
  WHERE refclassid = 'pg_authid'::regclass AND refobjid = $1 AND deptype = 'o'
    AND age(xmin) BETWEEN -1000000 AND age($2::xid)
    AND (objid::bigint - $3::bigint + 4294967296) % 4294967296 > 268435456) taken`;

const PLACES = `
  SELECT DISTINCT dbid AS oid, datname AS "dbName" FROM ${TAKEN} LEFT JOIN pg_database d ON d.oid = dbid`;

/** The databases that hold such objects. An OID of 0 stands for the server's own. */
export function readTakenPlaces(
  connection: AdminConnection,
  account: number,
  { xid, oid }: Mark,
): Promise<{ oid: number; dbName: string | null }[]> {
  return connection.rows(PLACES, account, xid, oid);
}

// Only a role that it was lent can have owned the object. An heir needs the schema first, and a
// table's sequence follows its table.
const OBJECTS = `
  WITH lent AS (
    SELECT DISTINCT r.oid FROM pg_roles r, pg_roles given
    WHERE given.rolname::text = ANY($5::text[]) AND pg_has_role(given.oid, r.oid, 'MEMBER')
      AND r.rolname !~ '^pg_')
  SELECT concat_ws('/', dbid, classid, objid) AS key,
    upper(replace(replace(o.type, '-', ' '), 'statistics object', 'statistics')) || ' ' || o.identity AS target,
    coalesce(
      (SELECT lent.oid FROM lent, pg_namespace n, pg_database d
       WHERE quote_ident(nspname) = o.schema AND datname = current_database()
         AND lent.oid = CASE nspowner WHEN 'pg_database_owner'::regrole THEN datdba ELSE nspowner END),
      (SELECT min(oid::bigint)::oid FROM lent HAVING count(*) = 1))::regrole::text AS heir
  FROM ${TAKEN}, pg_identify_object(classid, objid, 0) o
  WHERE dbid = $4 ORDER BY o.type <> 'schema', o.type = 'sequence', target`;

export interface TakenObject {
  readonly key: string;
  /** As ALTER names it. */
  readonly target: string;
  /** Quoted: the lent role that owns its schema, or the only one that was lent. */
  readonly heir: string | null;
}

/** In the connection's database, or with a `dbOid` of 0 among the server's own objects. */
export function readTakenObjects(
  connection: AdminConnection,
  account: number,
  { xid, oid, lent }: Mark,
  dbOid: number,
): Promise<TakenObject[]> {
  return connection.rows(OBJECTS, account, xid, oid, dbOid, lent);
}
