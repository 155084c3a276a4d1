// From a certificate or a web session to the access that it gives at this moment.
import { PosternError } from "../common/errors.js";
import { plainIp } from "../common/ip.js";
import { quote } from "../common/suggest.js";
import { isAbout } from "../resources/accounts.js";
import type { User } from "../resources/kinds.js";
import { createdAt, timeOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";
import { assemble, existingRoles, personOf, standingAccess, type Access } from "./access.js";
import { isRequestOf, lapsedRoleOf, rolesByRequest } from "./held-requests.js";
import type { Identity } from "./identity.js";
import { mayImpersonate } from "./impersonation.js";
import { requireUnlocked } from "./locks.js";

const LOG_IN = "Log in again with: postern login";

/**
 * Throws if the user is gone or locked, or a request or an impersonation no longer holds. Given
 * `clientIp`, it also enforces `pin_source_ip`. The caller checks whether the identity has expired.
 */
export function resolveAccess(view: ResourceView, identity: Identity, clientIp?: string): Access {
  if (identity.kind === "system") {
    return assemble(view, identity, { name: identity.user, roles: [], traits: {} });
  }
  const user = livingUser(view, identity.user, identity.personId, identity);
  const impersonator = impersonatorOf(view, identity);
  const own = user.spec.roles;
  // A role that the user has lost is lost to whoever impersonates them, too.
  const isAnother = impersonator !== undefined && impersonator !== user;
  const base = (identity.roles ?? own).filter((role) => !isAnother || own.includes(role));
  const requested = identity.accessRequests.flatMap((id) => requestedRoles(view, user, id));
  const person = personOf(user, [...base, ...requested]);
  requireUnlocked(view, identity, user, [...person.roles, ...own]);
  if (isAnother) requireUnlocked(view, identity, impersonator, impersonator.spec.roles);
  if (impersonator !== undefined) requireRightToImpersonate(view, impersonator, user, base);

  // Standing in other roles for the user's own is no way out of their denies.
  const denying =
    identity.roles === undefined ? [] : own.filter((role) => !person.roles.includes(role));
  const access = assemble(view, identity, person, denying);
  if (clientIp !== undefined) requirePinnedAddress(access, clientIp);
  return access;
}

function livingUser(
  view: ResourceView,
  name: string,
  id: string | undefined,
  { issued }: Identity,
): User {
  const user = view.get("user", name);
  // A temporary user who is made anew is the same person, but their earlier logins stay void.
  if (user && isAbout(user, { id }) && createdAt(user) <= issued.getTime()) return user;
  throw new PosternError(
    "not_authenticated",
    `user ${quote(name)} has been deleted or has expired`,
    "Ask an administrator for an account, then log in again.",
  );
}

function impersonatorOf(view: ResourceView, identity: Identity): User | undefined {
  const { impersonator } = identity;
  // The local administrator is no user: its name has a slash, which no user's can.
  if (impersonator === undefined || impersonator.includes("/")) return undefined;
  return livingUser(view, impersonator, identity.impersonatorId, identity);
}

/** The right may have come from a request, and then ends with it. */
function requireRightToImpersonate(
  view: ResourceView,
  impersonator: User,
  user: User,
  roleNames: readonly string[],
): void {
  const roles = existingRoles(view, roleNames);
  if (mayImpersonate(standingAccess(view, impersonator), user, roles)) return;
  const requested = rolesByRequest(view, impersonator);
  if (mayImpersonate(standingAccess(view, impersonator, requested), user, roles)) return;
  throw new PosternError(
    "access_denied",
    `access denied: ${quote(impersonator.metadata.name)} signed this certificate, and may no longer impersonate ${quote(user.metadata.name)} with its roles`,
    "Get another certificate from someone who may.",
  );
}

function requestedRoles(view: ResourceView, user: User, id: string): readonly string[] {
  const refusal = (state: string, hint = LOG_IN): PosternError =>
    new PosternError("access_denied", `access request ${id} ${state}`, hint);
  const request = view.get("access_request", id);
  if (request === undefined || !isRequestOf(user, request)) {
    throw refusal("has been withdrawn or does not exist");
  }
  const { state, expires, assume_start_time: start, roles } = request.spec;
  if (state === "DENIED") throw refusal("has been denied");
  if (Date.parse(expires) <= Date.now()) throw refusal("has expired");
  if (state === "PENDING") throw refusal("has not been approved yet", "Wait for a review.");
  if (timeOf(start, 0) > Date.now()) throw refusal(`starts at ${start ?? ""}`, "Wait until then.");
  const lapsed = lapsedRoleOf(view, request);
  if (lapsed !== undefined) {
    throw refusal(`is for the role ${quote(lapsed)}, which your roles no longer let you request`);
  }
  return roles;
}

function requirePinnedAddress({ identity: { pinnedIp }, options }: Access, clientIp: string): void {
  if (pinnedIp === undefined ? !options.pinSourceIp : plainIp(pinnedIp) === plainIp(clientIp))
    return;
  throw new PosternError(
    "login_expired",
    pinnedIp === undefined
      ? "your roles pin a login to its address (pin_source_ip), and this login is not pinned"
      : `this login is pinned to the address ${pinnedIp} (pin_source_ip), and you come from ${plainIp(clientIp)}`,
    LOG_IN,
  );
}
