import { groupBy } from "../../common/group-by.js";
import type { AdminConnection } from "../admin/connection.js";
import { COLUMN_PERMISSIONS, keyOf, TABLE_PERMISSIONS } from "../model/catalog.js";
import type { Right, GrantTarget } from "../model/rights.js";

/** As PostgreSQL's privilege functions spell it. No role can have this name. */
export const PUBLIC = "public";

type Identified = Pick<GrantTarget, "type" | "oid">;

/** What the database itself gives a role, whatever postern's rules say. */
export type NativeRights = (role: string, target: Identified) => Right[];

// A role also has the rights of those that it can become with SET ROLE.
const RIGHTS = `
  WITH acting AS (
    SELECT given.rolname::text AS grantee, r.rolname AS role
    FROM pg_roles given JOIN pg_roles r ON r.oid = given.oid
      OR pg_has_role(given.oid, r.oid, $2) AND NOT pg_has_role(given.oid, r.oid, 'USAGE')
    WHERE given.rolname::text = ANY($1::text[])
    UNION ALL SELECT '${PUBLIC}', '${PUBLIC}')
  SELECT grantee, 'TABLE' AS type, oid, permission, NULL AS "column"
  FROM acting, unnest($3::oid[]) oid, unnest($5::text[]) permission
  WHERE has_table_privilege(role, oid, permission)
  UNION ALL
  SELECT grantee, 'TABLE', attrelid, permission, attname::text
  FROM acting, pg_attribute, unnest($6::text[]) permission
  WHERE attrelid = ANY($3::oid[]) AND attnum > 0 AND attacl IS NOT NULL
    AND has_column_privilege(role, attrelid, attnum, permission)
    AND NOT has_table_privilege(role, attrelid, permission)
  UNION ALL
  SELECT grantee, 'ROUTINE', oid, 'EXECUTE', NULL
  FROM acting, unnest($4::oid[]) oid WHERE has_function_privilege(role, oid, 'EXECUTE')
  UNION ALL
  SELECT grantee, 'SCHEMA', oid, 'USAGE', NULL
  FROM acting, pg_namespace WHERE has_schema_privilege(role, oid, 'USAGE')`;

/** Covers these roles and PUBLIC, on these targets and on every schema. */
export async function readNativeRights(
  connection: AdminConnection,
  roles: readonly string[],
  targets: readonly Identified[],
): Promise<NativeRights> {
  const oids = (type: GrantTarget["type"]): number[] =>
    targets.filter((target) => target.type === type).map((target) => target.oid);
  const rows = await connection.rows<
    Identified & { grantee: string; permission: string; column: string | null }
  >(
    RIGHTS,
    roles,
    connection.hasMembershipOptions ? "SET" : "MEMBER",
    oids("TABLE"),
    oids("ROUTINE"),
    TABLE_PERMISSIONS,
    COLUMN_PERMISSIONS,
  );
  const byKey = groupBy(rows, (row) => `${keyOf(row)} ${row.grantee}`);
  return (role, target) =>
    (byKey.get(`${keyOf(target)} ${role}`) ?? [])
      .map(({ permission, column }) => ({ permission, column: column ?? undefined }))
      .sort(
        (a, b) => TABLE_PERMISSIONS.indexOf(a.permission) - TABLE_PERMISSIONS.indexOf(b.permission),
      );
}

/** Whether one of the roles may look into the schema. Without that, a right inside it is of no use. */
export function mayUse(
  native: NativeRights,
  roles: readonly string[],
  schema: Identified,
): boolean {
  return roles.some((role) => native(role, schema).length > 0);
}
