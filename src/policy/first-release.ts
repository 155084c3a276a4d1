import type { AccessChange } from "../contract/holding.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import { capacitiesOf } from "./capacities.js";
import { difference } from "./difference.js";
import { waysInto } from "./listing.js";
import { grantsIn, provisioningOf, rolesReaching, sortedSet, type Provisioning } from "./reach.js";

/** Release 0.1.0 gave a role's `db_permissions` in every database, whatever its `db_names`. */
export function provisioningIn010(access: Access, database: Database): Provisioning | undefined {
  return provisioningOf(access, rolesReaching(access, database), undefined);
}

/** Who loses by that, as far as the resources alone can tell. */
export function narrowedByNames(view: ResourceView): AccessChange[] {
  const managed = view.list("db").filter(({ spec }) => spec.admin_user?.name);
  return view.list("user").flatMap(({ metadata: { name: user } }) => {
    const capacities = capacitiesOf(view, user);
    return managed.flatMap((database) => {
      const lost = capacities.map(({ access, grounds }) => {
        const dbNames = waysInto(view, access, database).flatMap((way) => way.dbNames);
        const rights = rolesReaching(access, database)
          .filter(({ mode, allow }) => mode && allow.dbPermissions.length > 0)
          .flatMap((role) =>
            sortedSet(dbNames)
              .filter((dbName) => !grantsIn(role, dbName))
              .map((dbName) => ({
                heading: `in ${dbName === "*" ? "other databases" : dbName}, the db_permissions of`,
                item: role.name,
              })),
          );
        return { grounds, rights };
      });
      return difference(lost, []).map((each) => ({
        user,
        db_service: database.metadata.name,
        ...each,
      }));
    });
  });
}
