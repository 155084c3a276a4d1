import type { Capacity } from "../../policy/capacities.js";
import { provisioningIn010 } from "../../policy/first-release.js";
import { reachableDatabase } from "../../policy/listing.js";
import type { Database } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import { asFirstReleaseSaw } from "../model/first-release.js";
import { importRulesFor } from "../model/import-rules.js";
import type { Provisioner } from "../provisioner.js";
import { loginsTo } from "./logins.js";
import { objectChanges, type Answer, type ObjectChanges } from "./object-changes.js";

/** The grants on one server that release 0.1.0 made and this one does not. */
export async function narrowedSince010(
  provisioner: Provisioner,
  view: ResourceView,
  database: Database,
  people: ReadonlyMap<string, readonly Capacity[]>,
): Promise<ObjectChanges> {
  const service = database.metadata.name;
  const users = [...people]
    .filter(([, capacities]) =>
      capacities.some(({ access }) => reachableDatabase(view, access, service)?.provisioned),
    )
    .map(([user]) => user);
  if (users.length === 0) return { changes: [], unknown: [] };

  const now: Answer = {
    rules: importRulesFor(database, view.list("db_object_import_rule")),
    loginsOf: (user, dbName) => loginsTo(view, people.get(user) ?? [], { service, dbName }),
  };
  const then: Answer = {
    ...now,
    seen: asFirstReleaseSaw,
    loginsOf: (user, dbName) =>
      now
        .loginsOf(user, dbName)
        .map((login) => ({ ...login, provisioning: provisioningIn010(login.access, database) })),
  };
  const { changes, unknown } = await objectChanges(provisioner, view, database, users, [then, now]);
  return { changes: changes.filter(({ effect }) => effect === "loss"), unknown };
}
