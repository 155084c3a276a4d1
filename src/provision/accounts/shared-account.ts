import { PosternError } from "../../common/errors.js";
import type { Grant } from "../../policy/authorize.js";
import { explainFailure } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readStandings } from "../catalog/accounts.js";

/** Refuses a `db_users` account that is a person's own, or could become one before the login. */
export async function requireSharedAccount(
  server: AdminServer,
  { dbUser, dbName, isByWildcard }: Grant,
): Promise<void> {
  const standings = await server
    .withRoles(dbName, (connection) => readStandings(connection, [dbUser], server.marker))
    .catch((error: unknown) => {
      throw explainFailure(error, `look up the account ${quoteName(dbUser)}`, server.service);
    });
  const standing = standings.get(dbUser);
  // A DBA may have taken an account out of the marker role in order to share it, by name.
  if (standing && !standing.isProvisioned && !(standing.wasProvisioned && isByWildcard)) return;
  throw new PosternError(
    "access_denied",
    standing === undefined
      ? `role ${quoteName(dbUser)} does not exist`
      : `access denied: ${quoteName(dbUser)} is a person's own account, which db_users does not reach`,
    "Choose another database user.",
  );
}
