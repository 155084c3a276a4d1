import { append } from "../common/group-by.js";
import { nameSome } from "../common/name-some.js";
import { quote } from "../common/suggest.js";
import type { AccessChange } from "../contract/holding.js";
import { listConnectors } from "../resources/connectors.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { standingAccess, type Access } from "./access.js";
import { capacitiesOf } from "./capacities.js";
import { difference, type NamedRight } from "./difference.js";
import { waysInto } from "./listing.js";
import { grantsIn, provisioningOf, rolesReaching, sortedSet, type Provisioning } from "./reach.js";
import { requestableRoles } from "./requests.js";
import { managedIn } from "./servers.js";

/** Release 0.1.0 gave a role's `db_permissions` in every database, whatever its `db_names`. */
export function provisioningIn010(access: Access, database: Database): Provisioning | undefined {
  return provisioningOf(access, rolesReaching(access, database), undefined);
}

/** Who loses by that, as far as the resources alone can tell. */
export function narrowedByNames(view: ResourceView): AccessChange[] {
  return view.list("user").flatMap(({ metadata: { name: user } }) => {
    const capacities = capacitiesOf(view, user);
    return managedIn(view).flatMap((database) => {
      const lost = capacities.map(({ access, grounds }) => ({
        grounds,
        rights: lostBy(view, access, database),
      }));
      return difference(lost, []).map((each) => ({
        user,
        db_service: database.metadata.name,
        ...each,
      }));
    });
  });
}

/** Who else may lose: by a role that they could request, or at a later login by single sign-on. */
export function narrowedUnseen(view: ResourceView): string[] {
  const losers = new Map<string, string[]>();
  for (const user of view.list("user")) {
    const countFor = (roles: string[]): number => {
      const access = standingAccess(view, user, roles);
      return managedIn(view).flatMap((database) => lostBy(view, access, database)).length;
    };
    const requestable = requestableRoles(view, standingAccess(view, user));
    const own = requestable.length > 0 ? countFor([]) : 0;
    for (const role of requestable)
      if (countFor([role]) > own) append(losers, role, user.metadata.name);
  }
  const hasAbsent = listConnectors(view).length > 0 && managedIn(view).length > 0;
  return [
    ...[...losers].map(
      ([role, users]) =>
        `under a request for ${quote(role)}, ${nameSome(users, 10)} would get less than before, by db_names`,
    ),
    ...(hasAbsent ? ["people of single sign-on who have no user now are left out"] : []),
  ];
}

function lostBy(view: ResourceView, access: Access, database: Database): NamedRight[] {
  const granting = rolesReaching(access, database).filter(
    ({ mode, allow }) => mode && allow.dbPermissions.length > 0,
  );
  if (granting.length === 0) return [];
  const dbNames = sortedSet(waysInto(view, access, database).flatMap((way) => way.dbNames));
  return granting.flatMap((role) =>
    dbNames
      .filter((dbName) => !grantsIn(role, dbName))
      .map((dbName) => ({
        heading: `in ${dbName === "*" ? "other databases" : dbName}, the db_permissions of`,
        item: role.name,
      })),
  );
}
