import type pg from "pg";
import type { AdminConnection } from "./connection.js";
import { isRace, SQLSTATE } from "./failures.js";
import { isManageable, quoteName } from "./roles.js";

// Left out is a role that the admin user has joined for good: leaving it again would undo that.
const JOINABLE = `
  SELECT r.rolname AS name FROM pg_roles r, pg_roles wanted
  WHERE wanted.rolname = $1 AND r.rolname NOT IN (session_user, 'pg_database_owner')
    AND NOT r.rolsuper AND pg_has_role(r.oid, wanted.oid, 'MEMBER') AND ${isManageable("r")}
    AND NOT EXISTS (
      SELECT FROM pg_auth_members m
      WHERE m.roleid = r.oid AND pg_get_userbyid(m.member) = session_user
        AND (NOT $2 OR pg_has_role(m.grantor, 'USAGE')))
  ORDER BY r.oid = wanted.oid DESC, r.oid LIMIT 3`;

/**
 * Like `attempt`, with the rights of `role`: only a grant's own grantor can revoke it. Where it must,
 * the admin user joins a role that it may grant, and leaves it before anyone can see.
 */
export async function attemptAs(
  connection: AdminConnection,
  role: string | undefined,
  statements: readonly string[],
): Promise<pg.DatabaseError | undefined> {
  const attempt = async (...all: string[]): Promise<pg.DatabaseError | undefined> => {
    const error = await connection.attempt(...all);
    if (error && isRace(error)) throw error;
    return error;
  };
  if (role === undefined) return attempt(...statements);

  const { hasMembershipOptions } = connection;
  const options = hasMembershipOptions ? " WITH INHERIT TRUE, SET TRUE" : "";
  const joinable = await connection.rows<{ name: string }>(JOINABLE, role, hasMembershipOptions);
  const asRole = [`SET LOCAL ROLE ${quoteName(role)}`, ...statements, "SET LOCAL ROLE NONE"];
  const joining = (steps: readonly string[]): string[][] =>
    joinable.map(({ name }) => [
      `GRANT ${quoteName(name)} TO SESSION_USER${options}`,
      ...steps,
      `REVOKE ${quoteName(name)} FROM SESSION_USER`,
    ]);
  // The role may lack a right that the admin user has, such as USAGE on the schema.
  let error: pg.DatabaseError | undefined;
  for (const way of [asRole, ...joining(asRole), ...joining(statements), statements]) {
    error = await attempt(...way);
    if (error?.code !== SQLSTATE.insufficientPrivilege) break;
  }
  return error;
}
