// Accounts belong to a whole server, which several db resources can name, under any of its addresses.
import { formatAddress, parseAddress } from "../common/address.js";
import { perObject } from "../common/cached.js";
import { groupBy } from "../common/group-by.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { accountName } from "../sql/account-name.js";
import { standingAccess } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import { rolesByRequest } from "./held-requests.js";
import { sortedSet } from "./reach.js";

/** Why a shared account might be out of bounds, if two addresses are one server. */
export interface Doubts {
  /** The resources at other addresses whose admin user has this name, where only `*` allows it. */
  readonly adminOf: readonly Database[];
  /** The marker roles of other resources, where a person of this name has accounts made. */
  readonly markers: readonly string[];
}

const managed = perObject((all: readonly Database[]) => {
  const managers = all.filter(({ spec }) => spec.admin_user?.name);
  return {
    byAddress: groupBy(managers, addressOf),
    byAdmin: groupBy(managers, ({ spec }) => spec.admin_user?.name),
    markers: [...new Set(managers.map(markerOf))],
  };
});

export function markerOf(database: Database): string {
  return database.spec.admin_user?.marker_role || "postern-auto-user";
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
  const markers = others.length > 0 && provisioningRolesOf(view, dbUser).length > 0 ? others : [];
  return adminOf.length + markers.length > 0 ? { adminOf, markers } : undefined;
}

/** The roles by which the person whose account would have this name could get one now. */
export function provisioningRolesOf(view: ResourceView, account: string): BoundRole[] {
  const owner =
    accountName(account) === account
      ? view.get("user", account)
      : view.list("user").find(({ metadata }) => accountName(metadata.name) === account);
  if (owner === undefined) return [];
  return standingAccess(view, owner, rolesByRequest(view, owner)).roles.filter(({ mode }) => mode);
}

function addressOf({ spec }: Database): string {
  return formatAddress(parseAddress(spec.uri, 5432)).toLowerCase();
}
