import { claim, type Claim } from "../admin/leases.js";

/** What a live session tells the other proxies about an account. */
export const claims = {
  live: (account: string): Claim => claim(account),
  dbRoles: (account: string, roles: readonly string[]): Claim =>
    claim(account, "db_roles", roles.toSorted()),
  database: (account: string, dbName: string | null): Claim => claim(account, "database", dbName),
  /** A session without `db_permissions` has no shared role. */
  permissions: (account: string, sharedRole: string): Claim =>
    claim(account, "db_permissions", sharedRole),
};
