import { DatabaseFilter, DatabaseList } from "../../contract/databases.js";
import type { Access } from "../../policy/access.js";
import { compileFilter } from "../../policy/filter.js";
import {
  reachableDatabase,
  reachableDatabases,
  type ReachableDatabase,
} from "../../policy/listing.js";
import type { ResourceView } from "../../resources/view.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";

export function databaseRoutes(app: App, { registry, health }: ApiContext): void {
  route(
    app,
    {
      method: "GET",
      path: "/v1/databases",
      summary: "The databases that the caller's roles reach",
      query: DatabaseFilter,
      response: DatabaseList,
    },
    async ({ caller, query }) => {
      const found = matching(registry, caller.access, query);
      const healths = await health.of(found.map(({ database }) => database));
      const databases = found.map(({ database: { metadata, spec }, ...choices }, index) => ({
        name: metadata.name,
        description: metadata.description ?? "",
        protocol: spec.protocol,
        uri: spec.uri,
        labels: metadata.labels ?? {},
        db_users: choices.dbUsers,
        db_names: choices.dbNames,
        db_roles: choices.dbRoles,
        denied_db_users: choices.deniedDbUsers,
        denied_db_names: choices.deniedDbNames,
        provisioned: choices.provisioned,
        health: healths[index] ?? { status: "unknown" as const },
      }));
      return { databases };
    },
  );
}

function matching(
  view: ResourceView,
  access: Access,
  { name, ...filter }: DatabaseFilter,
): ReachableDatabase[] {
  if (name === undefined) return reachableDatabases(view, access, filter);
  const passes = compileFilter(filter);
  const found = reachableDatabase(view, access, name);
  return found !== undefined && passes(found.database) ? [found] : [];
}
