import { PosternError } from "../../common/errors.js";

// Before NEWEST moves, test/provision/denies.test.ts must pass on that version: how a view or a rule
// is stored may change with each, and a field that is not found denies nothing.
const OLDEST = 14;
const NEWEST = 18;

/** Each takes a `server_version_num`. */
export function requireAdministrable(version: number): void {
  if (majorOf(version) >= OLDEST) return;
  throw new PosternError(
    "unsupported",
    `the server runs PostgreSQL ${majorOf(version)}, and an admin_user needs ${OLDEST} or later`,
    "Upgrade PostgreSQL, or remove admin_user from the database and use shared accounts.",
  );
}

export function requireKnownCatalog(version: number): void {
  if (majorOf(version) <= NEWEST) return;
  throw new PosternError(
    "unsupported",
    `the server runs PostgreSQL ${majorOf(version)}, and this postern can work out db_permissions only on ${OLDEST} to ${NEWEST}`,
    "Upgrade postern, or give access with db_roles.",
  );
}

function majorOf(version: number): number {
  return Math.floor(version / 10_000);
}
