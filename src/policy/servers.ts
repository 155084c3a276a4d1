// Accounts belong to a whole server, which several db resources can name, under any of its addresses.
import { formatAddress, parseAddress } from "../common/address.js";
import { perObject } from "../common/cached.js";
import { groupBy } from "../common/group-by.js";
import type { Database, User } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { accountName } from "../sql/account-name.js";
import { sortedSet } from "./reach.js";

/** Why a shared account might be out of bounds, if two addresses are one server. */
export interface Doubts {
  /** The resources at other addresses whose admin user has this name, where only `*` allows it. */
  readonly adminOf: readonly Database[];
  /** The marker roles of other resources, where the name is a person's or only `*` allows it. */
  readonly markers: readonly string[];
  /** Those that this address has from its own admin users, and so prove nothing about another. */
  readonly ownMarkers: readonly string[];
}

const managed = perObject((all: readonly Database[]) => {
  const managers = all.filter(({ spec }) => spec.admin_user?.name);
  return {
    managers,
    byAddress: groupBy(managers, addressOf),
    byAdmin: groupBy(managers, ({ spec }) => spec.admin_user?.name),
    markers: [...new Set(managers.map(markerOf))],
  };
});

export function markerOf(database: Database): string {
  return database.spec.admin_user?.marker_role || "postern-auto-user";
}

/** The resources with an admin user. */
export function managedIn(view: ResourceView): readonly Database[] {
  return managed(view.list("db")).managers;
}

/** The resources with an admin user at this one's address. */
export function managersOf(view: ResourceView, database: Database): readonly Database[] {
  const { byAddress } = managed(view.list("db"));
  return byAddress.size === 0 ? [] : (byAddress.get(addressOf(database)) ?? []);
}

export function adminsOf(view: ResourceView, database: Database): string[] {
  return sortedSet(managersOf(view, database).map(({ spec }) => spec.admin_user?.name ?? ""));
}

export function doubtsAbout(
  view: ResourceView,
  database: Database,
  dbUser: string,
  isByWildcard: boolean,
): Doubts | undefined {
  const all = managed(view.list("db"));
  const adminOf = (isByWildcard && all.byAdmin.get(dbUser)) || [];
  // The resource's own admin user is asked about its own marker in any case.
  const own = database.spec.admin_user?.name ? markerOf(database) : undefined;
  const others = all.markers.filter((marker) => marker !== own);
  const markers = isByWildcard || ownerOf(view, dbUser) ? others : [];
  if (adminOf.length + markers.length === 0) return undefined;
  return { adminOf, markers, ownMarkers: managersOf(view, database).map(markerOf) };
}

/** The person whose provisioned account would have this name. */
export function ownerOf(view: ResourceView, account: string): User | undefined {
  return accountName(account) === account
    ? view.get("user", account)
    : view.list("user").find(({ metadata }) => accountName(metadata.name) === account);
}

export function addressOf({ spec }: Database): string {
  return formatAddress(parseAddress(spec.uri, 5432)).toLowerCase();
}
