import type { Claim } from "../admin/leases.js";
import { SHARED_PREFIX } from "../admin/roles.js";
import type { AccountState, Membership } from "../catalog/accounts.js";
import { claims } from "./claims.js";

/** What an account has that no live session accounts for. */
export interface Surplus {
  readonly isLive: boolean;
  readonly memberships: readonly Membership[];
  readonly pids: readonly number[];
}

/** The claims that `surplusOf` needs to know about. */
export function claimsOn({ name, memberships, backends }: AccountState): Claim[] {
  return [
    claims.live(name),
    ...memberships.map(({ role }) => claims.permissions(name, role)),
    ...backends.map(({ dbName }) => claims.database(name, dbName)),
  ];
}

export function surplusOf(
  { name, memberships, backends }: AccountState,
  held: ReadonlySet<Claim>,
): Surplus {
  const isLive = held.has(claims.live(name));
  const isUnclaimed = (role: string): boolean =>
    role.startsWith(SHARED_PREFIX) && !held.has(claims.permissions(name, role));
  return {
    isLive,
    memberships: memberships.filter(({ role }) => !isLive || isUnclaimed(role)),
    pids: backends
      // A physical replication session is in no database.
      .filter(({ dbName }) => !isLive || (dbName && !held.has(claims.database(name, dbName))))
      .map(({ pid }) => pid),
  };
}
