import { PosternError } from "../../common/errors.js";
import type { AdminConnection } from "../admin/connection.js";
import { isGrantRole, lacksAdminOption, quoteName } from "../admin/roles.js";
import type { RoleStanding } from "./state.js";

/** Why a name in `db_roles` cannot be granted, if it cannot. A trait may have supplied it. */
export function faultOfDbRole(
  connection: AdminConnection,
  name: string,
  standing: RoleStanding | undefined,
  marker: string,
): PosternError | undefined {
  const fault = (cause: string, hint = "Take it out of db_roles."): PosternError =>
    new PosternError(
      "provisioning_failed",
      `the role ${quoteName(name)} in db_roles ${cause}`,
      hint,
    );

  if (name === connection.adminName || name === marker || isGrantRole(name)) {
    return fault("is postern's own");
  }
  if (standing === undefined) {
    return fault(
      "does not exist",
      `Take it out of db_roles, or run: CREATE ROLE ${quoteName(name)};`,
    );
  }
  if (standing.isProvisioned) return fault("is a person's provisioned account");
  if (standing.isManageable) return undefined;
  return standing.isSuperuser
    ? fault("is a superuser, which only a superuser can grant")
    : lacksAdminOption(connection, name);
}
