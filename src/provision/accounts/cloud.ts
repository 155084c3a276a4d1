import { PosternError } from "../../common/errors.js";
import { cloudProviderOf, usesCloudLogin } from "../../resources/cloud-provider.js";
import type { Database } from "../../resources/kinds.js";

/** On RDS, its members log in with a token, and no longer with a password. */
const RDS_IAM = "rds_iam";

/** Accounts log in as the admin user does. These are the roles that they need for that. */
export function loginRolesOn(database: Database): string[] {
  if (!usesCloudLogin(database, database.spec.admin_user?.name)) return [];
  if (cloudProviderOf(database) === "aws") return [RDS_IAM];
  throw new PosternError(
    "provisioning_failed",
    `the provider of database "${database.metadata.name}" gives tokens only to its own principals, and not to provisioned accounts`,
    "An administrator has to give the admin user a password in the db resource's credentials.",
  );
}
