import { groupBy } from "../../common/group-by.js";
import type { AdminConnection } from "../admin/connection.js";
import { keyOf } from "../model/catalog.js";
import type { GrantTarget, Holding } from "../model/rights.js";

const HOLDINGS = `
  WITH mentions AS (
    SELECT classid, objid, objsubid FROM pg_shdepend
    WHERE refclassid = 'pg_authid'::regclass AND refobjid = $1 AND deptype = 'a'
      AND dbid IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))),
  lists AS (
    SELECT CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END AS type, objid,
      objid::regclass::text AS name, attname, CASE objsubid WHEN 0 THEN relacl ELSE attacl END AS acl
    FROM mentions
      CROSS JOIN LATERAL (SELECT relkind, relacl FROM pg_class WHERE oid = objid OFFSET 0) c
      LEFT JOIN LATERAL (SELECT attname, attacl FROM pg_attribute
        WHERE objsubid <> 0 AND attrelid = objid AND attnum = objsubid AND NOT attisdropped
        OFFSET 0) a ON true
    WHERE classid = 'pg_class'::regclass
    UNION ALL
    SELECT 'ROUTINE', objid, objid::regprocedure::text, NULL,
      (SELECT proacl FROM pg_proc WHERE oid = objid)
    FROM mentions WHERE classid = 'pg_proc'::regclass
    UNION ALL
    SELECT 'SCHEMA', objid, objid::regnamespace::text, NULL,
      (SELECT nspacl FROM pg_namespace WHERE oid = objid)
    FROM mentions WHERE classid = 'pg_namespace'::regclass
    UNION ALL
    SELECT 'DATABASE', objid, quote_ident(datname), NULL, datacl
    FROM mentions JOIN pg_database ON oid = objid WHERE classid = 'pg_database'::regclass)
  SELECT type, objid AS oid, name AS "sqlName", attname AS "column",
    (SELECT string_agg(privilege_type, ',') FROM aclexplode(acl)
     WHERE grantee = $1) AS permissions
  FROM lists`;

interface Row extends GrantTarget {
  column: string | null;
  permissions: string | null;
}

/** What a role has been granted in this database. */
export async function readHoldings(
  connection: AdminConnection,
  roleOid: number,
): Promise<Holding[]> {
  const rows = await connection.rows<Row>(HOLDINGS, roleOid);
  const granted = rows.filter((row) => row.permissions !== null);
  return [...groupBy(granted, keyOf).values()].map((group) => {
    const [{ type, oid, sqlName }] = group as [Row];
    return {
      target: { type, oid, sqlName },
      rights: group.flatMap(({ column, permissions }) =>
        [...new Set(permissions?.split(","))].map((permission) => ({
          permission,
          column: column ?? undefined,
        })),
      ),
    };
  });
}
