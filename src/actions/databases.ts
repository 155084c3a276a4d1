import { PosternError } from "../common/errors.js";
import { quote } from "../common/suggest.js";
import type { Input } from "../contract/routes.js";
import type { Access } from "../policy/access.js";
import { compileFilter } from "../policy/filter.js";
import {
  reachableDatabase,
  reachableDatabases,
  type ReachableDatabase,
} from "../policy/listing.js";
import { allowsRule, requireRule } from "../policy/rules.js";
import { checkDatabase } from "../provision/check/check.js";
import { accessTable } from "../provision/explain/access-table.js";
import { listObjects } from "../provision/explain/objects.js";
import { explainPermissions } from "../provision/explain/permissions.js";
import type { Database, Kind, ResourceOf } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Action } from "./action.js";
import { seesPolicy } from "./resources/outcome.js";
import { twinWarnings } from "./twins.js";

type Reporting = "registry" | "provisioner" | "health";

export const listDatabases: Action<"GET /v1/databases", "registry" | "health"> = async (
  { registry, health },
  { access },
  filter,
) => {
  const found = matching(registry, access, filter);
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
};

export const listImportedObjects: Action<"GET /v1/databases/:name/objects", Reporting> = (
  { registry, provisioner },
  { access },
  { name, db_name },
) =>
  provisioner.asAdmin(databaseFor(registry, access, name), (server) =>
    listObjects(server, registry, db_name),
  );

export const showPermissions: Action<"GET /v1/databases/:name/permissions", Reporting> = async (
  parts,
  { access },
  input,
) => {
  const view = parts.registry.snapshot();
  const database = databaseFor(view, access, input.name, "role");
  const user = readable(view, access, "user", input.user).metadata.name;
  const report = await parts.provisioner.asAdmin(database, (server) =>
    explainPermissions(server, view, user, input.db_name),
  );
  const twins = seesPolicy(access) ? await twinWarnings(parts, view, database, [user]) : [];
  return { ...report, warnings: [...twins, ...report.warnings] };
};

export const showAccessTable: Action<"GET /v1/databases/:name/access", Reporting> = async (
  parts,
  { access },
  { name, ...query },
) => {
  const view = parts.registry.snapshot();
  const database = databaseFor(view, access, name, "role", "user");
  const report = await parts.provisioner.asAdmin(database, (server) =>
    accessTable(server, view, query),
  );
  const users = view.list("user").map(({ metadata }) => metadata.name);
  const twins = allowsRule(access, "db", "readnosecrets")
    ? await twinWarnings(parts, view, database, users)
    : [];
  return { ...report, warnings: [...twins, ...report.warnings] };
};

export const testDatabase: Action<
  "GET /v1/databases/:name/check",
  Reporting | "upstreams"
> = async ({ registry: view, provisioner, upstreams }, { access }, { name, db_name }) => {
  const database = databaseFor(view, access, name, "role", "user");
  const findings = await checkDatabase({ view, provisioner, upstreams }, database, db_name);
  return { ok: findings.every(({ status }) => status !== "failed"), findings };
};

function matching(
  view: ResourceView,
  access: Access,
  { name, ...filter }: Input<"GET /v1/databases">,
): ReachableDatabase[] {
  if (name === undefined) return reachableDatabases(view, access, filter);
  const passes = compileFilter(filter);
  const found = reachableDatabase(view, access, name);
  return found !== undefined && passes(found.database) ? [found] : [];
}

/** A report tells of import rules and of its other `sources`, so the caller must be able to read those. */
function databaseFor(
  view: ResourceView,
  access: Access,
  name: string,
  ...sources: Kind[]
): Database {
  for (const kind of ["db_object_import_rule", ...sources])
    requireRule(access, kind, "readnosecrets");
  return readable(view, access, "db", name);
}

function readable<K extends "db" | "user">(
  view: ResourceView,
  access: Access,
  kind: K,
  name: string,
): ResourceOf<K> {
  const resource = view.get(kind, name);
  requireRule(access, kind, "readnosecrets", { resource });
  if (resource !== undefined) return resource;
  throw new PosternError(
    "not_found",
    `there is no ${kind} ${quote(name)}`,
    `\`postern get ${kind}\` lists them.`,
  );
}
