import type { ObjectsResponse } from "../../contract/provision.js";
import type { ResourceView } from "../../resources/view.js";
import type { AdminServer } from "../admin/server.js";
import { ruleBehind } from "../model/labelling.js";
import { idleMappings } from "./idle-mappings.js";
import { abridged, nameOf } from "./report.js";
import { visitCatalogs } from "./visit-catalogs.js";

/** The imported objects, with their labels and the rule that set each. */
export async function listObjects(
  server: AdminServer,
  view: ResourceView,
  dbName?: string,
): Promise<ObjectsResponse> {
  const { dbNames, results, warnings } = await visitCatalogs(
    server,
    view,
    { dbName },
    (database) => database,
  );
  return {
    fetched: results.reduce((sum, { catalog }) => sum + catalog.objects.length, 0),
    objects: results.flatMap((database) =>
      database.imported.map((each) => ({
        ...nameOf(database.dbName, each.object, each.column),
        labels: Object.entries(each.labels)
          .sort(([a], [b]) => (a < b ? -1 : 1))
          .map(([key, value]) => ({ key, value, rule: ruleBehind(each, key) })),
      })),
    ),
    warnings: abridged([...warnings, ...idleMappings(results, dbNames)]),
  };
}
