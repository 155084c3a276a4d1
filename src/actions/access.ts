import { setImmediate as nextTurn } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { PosternError } from "../common/errors.js";
import { Turns } from "../common/turns.js";
import type { AccessEntry } from "../contract/access.js";
import type { Access } from "../policy/access.js";
import { databaseRefusal } from "../policy/authorize.js";
import { capacitiesOf, withGrounds } from "../policy/capacities.js";
import { explain } from "../policy/explain.js";
import { compileFilter } from "../policy/filter.js";
import { narrowedUnseen } from "../policy/first-release.js";
import { asLater } from "../policy/later.js";
import { waysInto } from "../policy/listing.js";
import { requireRule } from "../policy/rules.js";
import { managedIn } from "../policy/servers.js";
import { everyone } from "../provision/explain/logins.js";
import { narrowedSince010 } from "../provision/explain/narrowed.js";
import type { Database, ResourceOf } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { notFound } from "../store/plan.js";
import type { Action } from "./action.js";
import { POLICY_KINDS, seesPolicy } from "./resources/outcome.js";

const DEFAULT_LIMIT = 10_000;
const SERVERS_AT_ONCE = 8;

/** Anyone may ask about themselves, but learns nothing of a database that they cannot see. */
export const explainAccess: Action<"GET /v1/access/explain", "registry"> = (
  { registry },
  { access },
  query,
) => {
  const view = registry.snapshot();
  const { user = access.identity.user, with_roles: withRoles = [] } = query;
  if (query.user === undefined && access.identity.kind === "system") {
    throw new PosternError(
      "usage",
      "the local administrator reaches no database",
      "Name a person with --user.",
    );
  }
  if (user !== access.identity.user || withRoles.length > 0) requirePolicyReader(access);
  for (const name of withRoles) oneOrAll(view, "role", name);
  const target = {
    service: query.db_service,
    dbUser: query.db_user ?? user,
    dbName: query.db_name ?? "",
    dbRoles: query.db_roles,
    replication: query.replication === true,
  };
  // An impersonator learns nothing of the user's other roles.
  const isAboutLogin =
    query.user === undefined || (access.identity.roles !== undefined && !seesPolicy(access));
  const login = isAboutLogin ? access : undefined;
  const { isHidden, ...answer } = explain(view, { ...target, user, login, withRoles });
  if (!isHidden || seesPolicy(access)) return answer;
  const reason = databaseRefusal(view, access, target).message;
  const { requestable_roles } = answer;
  return { allowed: false, reason, roles: [], requestable_roles, remarks: [] };
};

export const listAccess: Action<"GET /v1/access", "registry"> = async (
  { registry },
  { access },
  query,
) => {
  requirePolicyReader(access);
  const view = registry.snapshot();
  const users = oneOrAll(view, "user", query.user).map(({ metadata }) => metadata.name);
  const databases = oneOrAll(view, "db", query.db_service).filter(compileFilter(query));
  const { limit = DEFAULT_LIMIT } = query;
  let entries: AccessEntry[] = [];
  for (const user of users) {
    const own = entriesOf(view, user, databases);
    if (own.length > 0) entries = entries.concat(own);
    if (entries.length > limit) break;
    await nextTurn();
  }
  return { entries: entries.slice(0, limit), truncated: entries.length > limit };
};

export const listNarrowed: Action<"GET /v1/access/narrowed", "registry" | "provisioner"> = async (
  { registry, provisioner },
  { access },
) => {
  requirePolicyReader(access);
  requireRule(access, "db_object_import_rule", "readnosecrets");
  const view = asLater(registry.snapshot());
  const people = await everyone(view);
  const turns = new Turns(SERVERS_AT_ONCE);
  const found = await Promise.all(
    managedIn(view).map((database) =>
      turns.run("", () => narrowedSince010(provisioner, view, database, people)),
    ),
  );
  const changes = found.flatMap((each) => each.changes);
  return {
    changes: changes.slice(0, DEFAULT_LIMIT),
    truncated: changes.length > DEFAULT_LIMIT,
    unknown: [...found.flatMap(({ unknown }) => unknown), ...narrowedUnseen(view)],
  };
};

function requirePolicyReader(access: Access): void {
  for (const kind of POLICY_KINDS) {
    requireRule(access, kind, "list");
    requireRule(access, kind, "readnosecrets");
  }
}

function oneOrAll<K extends "user" | "role" | "db">(
  view: ResourceView,
  kind: K,
  name: string | undefined,
): readonly ResourceOf<K>[] {
  if (name === undefined) return view.list(kind);
  const resource = view.get(kind, name);
  if (resource === undefined) throw notFound({ kind, name });
  return [resource];
}

function entriesOf(
  view: ResourceView,
  user: string,
  databases: readonly Database[],
): AccessEntry[] {
  const capacities = capacitiesOf(view, user);
  return databases.flatMap((database) =>
    withGrounds(
      capacities,
      ({ access }) =>
        waysInto(view, access, database).map((way) => ({
          user,
          db_service: database.metadata.name,
          role: way.role,
          db_users: way.dbUsers,
          db_names: way.dbNames,
          denied_db_users: way.deniedDbUsers,
          denied_db_names: way.deniedDbNames,
          provisioned: way.provisioned,
          db_roles: way.dbRoles,
        })),
      (entry, earlier) => !earlier.some((other) => isDeepStrictEqual(entry, other)),
    ),
  );
}
