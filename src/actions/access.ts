import { PosternError } from "../common/errors.js";
import type { AccessEntry } from "../contract/access.js";
import type { Access } from "../policy/access.js";
import { databaseRefusal } from "../policy/authorize.js";
import { explain } from "../policy/explain.js";
import { compileFilter } from "../policy/filter.js";
import { accessOf } from "../policy/impact.js";
import { waysInto } from "../policy/listing.js";
import { requireRule } from "../policy/rules.js";
import type { Database, ResourceOf } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { notFound } from "../store/plan.js";
import type { Action } from "./action.js";
import { gather, POLICY_KINDS, seesPolicy } from "./resources/outcome.js";

const DEFAULT_LIMIT = 10_000;

/** Anyone may ask about themselves, but learns nothing of a database that they cannot see. */
export const explainAccess: Action<"GET /v1/access/explain", "registry"> = (
  { registry: view },
  { access },
  query,
) => {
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
  const requested =
    query.user === undefined && access.identity.accessRequests.length > 0 ? access.roleNames : [];
  const isNarrowed =
    access.identity.roles !== undefined && (query.user === undefined || !seesPolicy(access));
  const { isHidden, nearestMiss, requestable, provisioning, sessionMfa, ...answer } = explain(
    view,
    {
      ...target,
      user,
      roles: isNarrowed ? access.roleNames : undefined,
      withRoles: [...withRoles, ...requested],
    },
  );
  if (isHidden && !seesPolicy(access)) {
    const reason = databaseRefusal(view, access, target).message;
    return { allowed: false, reason, roles: [], requestable_roles: requestable, remarks: [] };
  }
  return {
    ...answer,
    nearest_miss: nearestMiss,
    requestable_roles: requestable,
    session_mfa_required_by: sessionMfa,
    provisioning: provisioning && {
      mode: provisioning.mode,
      db_roles: provisioning.dbRoles,
      db_permissions: provisioning.permissions,
    },
  };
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
  const { items, truncated } = await gather(
    entriesOf(view, users, databases),
    query.limit ?? DEFAULT_LIMIT,
  );
  return { entries: items, truncated };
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

function* entriesOf(
  view: ResourceView,
  users: readonly string[],
  databases: readonly Database[],
): Generator<AccessEntry[]> {
  for (const user of users) {
    const access = accessOf(view, user);
    if (access === undefined) continue;
    yield databases.flatMap((database) =>
      waysInto(access, database).map((way) => ({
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
    );
  }
}
