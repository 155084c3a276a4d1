import type { ResourceView } from "../resources/view.js";
import { standingAccess, type Access } from "./access.js";
import { decide } from "./decide.js";
import type { Target } from "./decision.js";
import { rolesReaching } from "./reach.js";
import { requestableRoles } from "./requests.js";

const MAX_SUGGESTIONS = 3;

/** A few roles that the person could request and that would each allow the connection. */
export function rolesWorthRequesting(
  view: ResourceView,
  access: Access,
  {
    service,
    dbUser,
    dbName = "",
    dbRoles,
    replication = false,
  }: Pick<Target, "service"> & Partial<Target>,
): string[] {
  const user = view.get("user", access.identity.user);
  const database = view.get("db", service);
  if (user === undefined || database === undefined || access.identity.impersonator !== undefined)
    return [];
  const found: string[] = [];
  for (const role of requestableRoles(view, access)) {
    if (access.roleNames.includes(role)) continue;
    const widened = {
      ...standingAccess(view, user, [...access.roleNames, role]),
      identity: access.identity,
    };
    const helps =
      dbUser === undefined
        ? rolesReaching(widened, database).length > 0
        : decide(view, widened, { service, dbUser, dbName, dbRoles, replication }).allowed;
    if (helps && found.push(role) === MAX_SUGGESTIONS) break;
  }
  return found;
}
