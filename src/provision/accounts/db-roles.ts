import type { AdminConnection } from "../admin/connection.js";
import { SetupFault } from "../admin/failures.js";
import { isGrantRole, lacksAdminOption, quoteName } from "../admin/roles.js";
import type { RoleStanding } from "../catalog/accounts.js";

/** Why a name in `db_roles` cannot be granted, if it cannot. A trait may have supplied it. */
export function faultOfDbRole(
  connection: AdminConnection,
  name: string,
  standing: RoleStanding | undefined,
  marker: string,
): SetupFault | undefined {
  const subject = `the role ${quoteName(name)} in db_roles`;
  const unfit = (cause: string): SetupFault =>
    new SetupFault(`${subject} ${cause}`, {
      hint: "An administrator can take it out of db_roles.",
    });

  if (name === connection.adminName || name === marker || isGrantRole(name)) {
    return unfit("is postern's own");
  }
  if (standing === undefined) {
    const admin = connection.hasMembershipOptions
      ? ` ADMIN ${quoteName(connection.adminName)}`
      : "";
    return new SetupFault(`${subject} does not exist`, {
      sql: `CREATE ROLE ${quoteName(name)}${admin};`,
    });
  }
  if (standing.isProvisioned) return unfit("is a person's provisioned account");
  if (standing.isManageable) return undefined;
  return standing.isSuperuser
    ? unfit("is a superuser, which only a superuser can grant")
    : lacksAdminOption(connection, name);
}
