import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import {
  AccessTableQuery,
  AccessTableResponse,
  CheckResponse,
  DatabaseQuery,
  ObjectsResponse,
  PermissionsQuery,
  PermissionsResponse,
} from "../../contract/provision.js";
import { requireRule } from "../../policy/rules.js";
import { checkDatabase } from "../../provision/check/check.js";
import { accessTable } from "../../provision/explain/access-table.js";
import { listObjects } from "../../provision/explain/objects.js";
import { explainPermissions } from "../../provision/explain/permissions.js";
import type { Database, Kind, ResourceOf } from "../../resources/kinds.js";
import type { Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";
import { ByName } from "./params.js";

export function provisionRoutes(app: App, context: ApiContext): void {
  const { registry, provisioner, upstreams } = context;

  const readable = <K extends "db" | "user">(
    caller: Caller,
    kind: K,
    name: string,
  ): ResourceOf<K> => {
    const resource = registry.get(kind, name);
    requireRule(caller.access, kind, "readnosecrets", { resource });
    if (resource !== undefined) return resource;
    throw new PosternError(
      "not_found",
      `there is no ${kind} ${quote(name)}`,
      `\`postern get ${kind}\` lists them.`,
    );
  };
  /** An answer tells of every resource that went into it, so the caller must be able to read those. */
  const databaseFor = (caller: Caller, name: string, ...sources: Kind[]): Database => {
    for (const kind of sources) requireRule(caller.access, kind, "readnosecrets");
    return readable(caller, "db", name);
  };

  route(
    app,
    {
      method: "GET",
      path: "/v1/databases/:name/objects",
      summary: "List a database's imported objects, with their labels",
      params: ByName,
      query: DatabaseQuery,
      response: ObjectsResponse,
    },
    ({ caller, params, query }) =>
      provisioner.asAdmin(databaseFor(caller, params.name, "db_object_import_rule"), (server) =>
        listObjects(server, registry, query.db_name),
      ),
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/databases/:name/permissions",
      summary: "Show what a person would be granted, and why",
      params: ByName,
      query: PermissionsQuery,
      response: PermissionsResponse,
    },
    ({ caller, params, query }) => {
      const database = databaseFor(caller, params.name, "db_object_import_rule", "role");
      const user = readable(caller, "user", query.user);
      return provisioner.asAdmin(database, (server) =>
        explainPermissions(server, registry, user, query.db_name),
      );
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/databases/:name/access",
      summary: "Show who gets which permission on which object",
      params: ByName,
      query: AccessTableQuery,
      response: AccessTableResponse,
    },
    ({ caller, params, query }) => {
      const database = databaseFor(caller, params.name, "db_object_import_rule", "role", "user");
      return provisioner.asAdmin(database, (server) => accessTable(server, registry, query));
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/databases/:name/check",
      summary: "Test a database's network, TLS, login and admin rights",
      params: ByName,
      query: DatabaseQuery,
      response: CheckResponse,
    },
    async ({ caller, params, query }) => {
      const database = databaseFor(caller, params.name, "db_object_import_rule", "role", "user");
      const parts = { view: registry, provisioner, upstreams };
      const findings = await checkDatabase(parts, database, query.db_name);
      return { ok: findings.every(({ status }) => status !== "failed"), findings };
    },
  );
}
