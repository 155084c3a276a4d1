import { formatAddress, parseAddress } from "../common/address.js";
import { groupBy } from "../common/group-by.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";

const managed = new WeakMap<readonly Database[], Map<string, Database[]>>();

/** The resources with an admin user at this one's address. Accounts belong to the whole server. */
export function managersOf(view: ResourceView, database: Database): readonly Database[] {
  const all = view.list("db");
  let byAddress = managed.get(all);
  if (byAddress === undefined) {
    byAddress = groupBy(
      all.filter(({ spec }) => spec.admin_user?.name),
      addressOf,
    );
    managed.set(all, byAddress);
  }
  return byAddress.size === 0 ? [] : (byAddress.get(addressOf(database)) ?? []);
}

function addressOf({ spec }: Database): string {
  return formatAddress(parseAddress(spec.uri, 5432)).toLowerCase();
}
