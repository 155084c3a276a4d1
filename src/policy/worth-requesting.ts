import type { Person } from "../resources/expression/scopes.js";
import type { Role } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import type { Access } from "./access.js";
import { bindRole, type BoundRole } from "./bound-role.js";
import { decide, type Target } from "./decide.js";
import { rolesReaching } from "./reach.js";
import { requestableRoles } from "./requests.js";

const MAX_SUGGESTIONS = 3;

/** A database, and whatever else has been chosen so far. */
export type PartialTarget = Pick<Target, "service"> & Partial<Target>;

/** A few roles that the person could request and that would each allow the connection. */
export function rolesWorthRequesting(
  view: ResourceView,
  access: Access,
  target: PartialTarget,
): string[] {
  const { service, dbUser, dbName = "", dbRoles, replication = false } = target;
  const database = view.get("db", service);
  if (database === undefined || access.identity.impersonator !== undefined) return [];
  const found: string[] = [];
  for (const role of candidatesOf(view, access)) {
    if (!replication && !role.allow.matchesDatabase(database)) continue;
    const widened = { ...access, roles: [...access.roles, role] };
    const helps =
      dbUser === undefined
        ? rolesReaching(widened, database).length > 0
        : decide(view, widened, { service, dbUser, dbName, dbRoles, replication }).allowed;
    if (helps && found.push(role.name) === MAX_SUGGESTIONS) break;
  }
  return found;
}

// Every refusal asks, and the answer changes only with the person or the roles.
const candidates = new WeakMap<Person, { among: readonly Role[]; roles: BoundRole[] }>();

function candidatesOf(view: ResourceView, access: Access): BoundRole[] {
  const among = view.list("role");
  const known = candidates.get(access.person);
  if (known?.among === among) return known.roles;
  const roles = requestableRoles(view, access)
    .filter((name) => !access.roleNames.includes(name))
    .flatMap((name) => view.get("role", name) ?? [])
    .map((role) => bindRole(role, access.person));
  candidates.set(access.person, { among, roles });
  return roles;
}
