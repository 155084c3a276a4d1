import { standingAccess, type Access } from "../../policy/access.js";
import { decide, type Decision } from "../../policy/decide.js";
import { provisioningOf, rolesReaching, type Provisioning } from "../../policy/reach.js";
import type { Database, User } from "../../resources/kinds.js";
import type { ResourceView } from "../../resources/view.js";
import type { ObjectRules } from "../model/decide.js";

/** What policy would say to a connection. It opens nothing. */
export function decisionOn(
  view: ResourceView,
  access: Access,
  database: Database,
  dbName: string,
  dbUser = access.identity.user,
): Decision {
  return decide(view, access, {
    service: database.metadata.name,
    dbName,
    dbUser,
    replication: false,
  });
}

/** The `db_permissions` that a connection would get. */
export function objectRulesOn(
  view: ResourceView,
  access: Access,
  database: Database,
  dbName: string,
): ObjectRules | undefined {
  const decision = decisionOn(view, access, database, dbName);
  return decision.allowed ? decision.provisioning?.permissions : undefined;
}

export function provisioningOn(access: Access, database: Database): Provisioning | undefined {
  return provisioningOf(access, rolesReaching(access, database));
}

/** Every user, and for each role that no one has yet, someone who has only that. */
export function everyone(view: ResourceView): Access[] {
  const users = view.list("user");
  const held = new Set(users.flatMap((user) => user.spec.roles));
  const imagined = view
    .list("role")
    .map((role) => role.metadata.name)
    .filter((name) => !held.has(name))
    .map((name): User => ({
      kind: "user",
      version: "v2",
      metadata: { name: `someone with the role ${name}` },
      spec: { roles: [name] },
    }));
  return [...users, ...imagined].map((user) => standingAccess(view, user));
}
