// What the database itself gives a role, whatever postern's rules say.
import { groupBy } from "../../common/group-by.js";
import type { AdminConnection } from "../admin/connection.js";
import { keyOf, TABLE_PERMISSIONS } from "../model/catalog.js";
import type { GrantTarget, Right } from "../model/rights.js";

/** As GRANT spells it. No role can have this name. */
export const PUBLIC = "public";

type Identified = Pick<GrantTarget, "type" | "oid">;

export interface NativeRight extends Right {
  /** The role that has it: the one asked about, or one that it inherits from or can become. */
  readonly grantee: string;
  /** Both are absent for what a superuser or a predefined role has on everything. */
  readonly grantor?: string;
  readonly owner?: string;
}

/** Without what PUBLIC has, unless that is asked about. */
export type NativeRights = (role: string, target: Identified) => NativeRight[];

type Everywhere = Partial<Record<GrantTarget["type"], readonly string[]>>;

const SUPERUSER: Everywhere = {
  TABLE: TABLE_PERMISSIONS,
  ROUTINE: ["EXECUTE"],
  SCHEMA: ["USAGE"],
  DATABASE: ["CONNECT"],
};
const PREDEFINED = new Map<string, Everywhere>([
  ["pg_read_all_data", { TABLE: ["SELECT"], SCHEMA: ["USAGE"] }],
  ["pg_write_all_data", { TABLE: ["INSERT", "UPDATE", "DELETE"], SCHEMA: ["USAGE"] }],
]);

// A role also has the rights of those that it can become with SET ROLE. Being a superuser is not inherited.
const ACTING = `
  SELECT DISTINCT given.rolname AS name, r.rolname AS role, r.rolsuper AND r.oid = s.oid AS "isSuperuser"
  FROM pg_roles given
    JOIN pg_roles s ON s.oid = given.oid OR NOT given.rolsuper AND pg_has_role(given.oid, s.oid, $2)
    JOIN pg_roles r ON r.oid = s.oid OR NOT s.rolsuper AND pg_has_role(s.oid, r.oid, 'USAGE')
  WHERE given.rolname::text = ANY($1::text[]) ORDER BY 1, 2`;

const GRANTS = `
  WITH lists (type, oid, "column", owner, acl) AS (
    SELECT 'TABLE', oid, NULL, relowner, coalesce(relacl, acldefault('r', relowner))
    FROM pg_class WHERE oid = ANY($2::oid[])
    UNION ALL
    SELECT 'TABLE', oid, attname::text, relowner, attacl
    FROM pg_class JOIN pg_attribute ON attrelid = oid
    WHERE oid = ANY($2::oid[]) AND attnum > 0 AND NOT attisdropped AND attacl IS NOT NULL
    UNION ALL
    SELECT 'ROUTINE', oid, NULL, proowner, coalesce(proacl, acldefault('f', proowner))
    FROM pg_proc WHERE oid = ANY($3::oid[])
    UNION ALL
    SELECT 'SCHEMA', oid, NULL, nspowner, coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace
    UNION ALL
    SELECT 'DATABASE', oid, NULL, datdba, coalesce(datacl, acldefault('d', datdba))
    FROM pg_database WHERE datname = current_database())
  SELECT type, lists.oid, "column", coalesce(rolname::text, '${PUBLIC}') AS grantee,
    pg_get_userbyid(grantor) AS grantor, pg_get_userbyid(owner) AS owner,
    array_agg(privilege_type) AS permissions
  FROM lists, aclexplode(acl) LEFT JOIN pg_roles r ON r.oid = grantee
  WHERE grantee = 0 OR rolname::text = ANY($1::text[])
  GROUP BY 1, 2, 3, 4, 5, 6 ORDER BY 3, 4, 5`;

interface GrantRow extends Identified {
  column: string | null;
  grantee: string;
  grantor: string;
  owner: string;
  permissions: string[];
}

/**
 * Covers these targets, every schema and the database. For `accounts` it leaves out their
 * memberships, which are postern's and differ from one session to the next.
 */
export async function readNativeRights(
  connection: AdminConnection,
  { roles, accounts }: { roles: readonly string[]; accounts: readonly string[] },
  targets: readonly Identified[],
): Promise<{ native: NativeRights; grantees: ReadonlySet<string> }> {
  const acting = await connection.rows<{ name: string; role: string; isSuperuser: boolean }>(
    ACTING,
    roles,
    connection.hasMembershipOptions ? "SET" : "MEMBER",
  );
  const oids = (type: GrantTarget["type"]): number[] =>
    targets.filter((target) => target.type === type).map((target) => target.oid);
  const names = [...new Set([...acting.map(({ role }) => role), ...accounts])];
  const rows = await connection.rows<GrantRow>(GRANTS, names, oids("TABLE"), oids("ROUTINE"));

  const byName = groupBy(acting, ({ name }) => name);
  const byTarget = groupBy(rows, (row) => `${keyOf(row)} ${row.grantee}`);
  const native: NativeRights = (name, target) =>
    (byName.get(name) ?? [{ role: name, isSuperuser: false }]).flatMap(({ role, isSuperuser }) => {
      const everywhere = (isSuperuser ? SUPERUSER : PREDEFINED.get(role))?.[target.type] ?? [];
      const granted = byTarget.get(`${keyOf(target)} ${role}`) ?? [];
      return (SUPERUSER[target.type] ?? []).flatMap((permission): NativeRight[] => [
        ...(everywhere.includes(permission) ? [{ permission, grantee: role }] : []),
        ...granted
          .filter(({ permissions }) => permissions.includes(permission))
          .map(({ column, grantor, owner }) => ({
            permission,
            column: column ?? undefined,
            grantee: role,
            grantor,
            owner,
          })),
      ]);
    });
  return { native, grantees: new Set(rows.map(({ grantee }) => grantee)) };
}
