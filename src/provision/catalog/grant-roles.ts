import type { AdminConnection } from "../admin/connection.js";
import { isAdministrator, isManageable, RETIRED_PREFIX, SHARED_PREFIX } from "../admin/roles.js";

interface Member {
  readonly member: string;
  readonly grantor: string;
}

/** A shared or retired role. */
export interface GrantRoleState {
  readonly oid: number;
  readonly name: string;
  readonly comment: string | null;
  readonly canLogin: boolean;
  readonly isManageable: boolean;
  readonly members: readonly Member[];
  /** Something was made after SET ROLE. A view would show what the role sees, to anyone. */
  readonly ownsObjects: boolean;
  /** Someone has made it a member of another role. */
  readonly inherits: boolean;
  /** A default privilege names it, and would open each new object to it. */
  readonly hasDefaults: boolean;
  /** Where it has been granted something. Null stands for a right on a database itself. */
  readonly dbNames: readonly (string | null)[];
  /** By the database's clock, which all proxies share. */
  readonly now: Date;
}

const STATE = `
  SELECT r.oid, r.rolname AS name, shobj_description(r.oid, 'pg_authid') AS comment,
    r.rolcanlogin AS "canLogin", ${isManageable("r")} AS "isManageable", now(),
    (SELECT coalesce(json_agg(json_build_object(
        'member', a.rolname, 'grantor', pg_get_userbyid(m.grantor)) ORDER BY a.rolname), '[]')
     FROM pg_auth_members m JOIN pg_roles a ON a.oid = m.member
     WHERE m.roleid = r.oid AND NOT ${isAdministrator("a")}) AS members,
    EXISTS (SELECT FROM pg_auth_members WHERE member = r.oid) AS inherits,
    EXISTS (SELECT FROM pg_default_acl, aclexplode(defaclacl) WHERE grantee = r.oid) AS "hasDefaults",
    uses.*
  FROM pg_roles r, LATERAL (
    SELECT bool_or(deptype = 'o') IS TRUE AS "ownsObjects",
      coalesce(json_agg(datname) FILTER (WHERE deptype = 'a'), '[]') AS "dbNames"
    FROM (SELECT DISTINCT dbid, deptype FROM pg_shdepend
          WHERE refclassid = 'pg_authid'::regclass AND refobjid = r.oid) kinds
      LEFT JOIN pg_database ON oid = dbid) uses`;

export async function readGrantRole(
  connection: AdminConnection,
  name: string,
): Promise<GrantRoleState | undefined> {
  return (await connection.rows<GrantRoleState>(`${STATE} WHERE r.rolname = $1`, name))[0];
}

export function listGrantRoles(connection: AdminConnection): Promise<GrantRoleState[]> {
  return connection.rows(`${STATE} WHERE r.rolname ~ '^(${SHARED_PREFIX}|${RETIRED_PREFIX})'`);
}
