// Decides what a new login or certificate says, and for how long.
import { parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { freshIdentity, type Access } from "../policy/access.js";
import { databaseRefusal } from "../policy/authorize.js";
import { lapsedRoleOf } from "../policy/held-requests.js";
import type { DatabaseRoute, Identity } from "../policy/identity.js";
import { requireImpersonation } from "../policy/impersonation.js";
import { reachableDatabase } from "../policy/listing.js";
import { resolveAccess } from "../policy/resolve.js";
import { expiryOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";
import { stateOf } from "./access-requests.js";
import { withPersonIds } from "./claims.js";

interface LoginWish {
  clientIp: string;
  /** In milliseconds. */
  ttl?: number;
  accessRequests?: readonly string[];
  mfaDevice?: string;
}

interface CertificateWish extends LoginWish {
  user?: string;
  roles?: readonly string[];
  sourceIp?: string;
  route?: DatabaseRoute;
}

/** For someone who has just proved who they are. */
export function newLogin(view: ResourceView, user: string, wish: LoginWish): Access {
  const identity = {
    ...freshIdentity(user, [...new Set(wish.accessRequests)]),
    mfaDevice: wish.mfaDevice,
  };
  return limited(view, identity, Date.now() + (wish.ttl ?? defaultTtl(view)), wish.clientIp);
}

/** For a caller who asks for another certificate. It never outlives the caller's own. */
export function derivedLogin(view: ResourceView, caller: Access, wish: CertificateWish): Access {
  const isLocal = caller.identity.kind === "system";
  const identity = isLocal ? signedLocally(view, caller, wish) : signedByUser(view, caller, wish);
  const latest = Math.min(
    Date.now() + (wish.ttl ?? (isLocal ? defaultTtl(view) : Infinity)),
    isLocal ? Infinity : caller.identity.expires.getTime(),
    // The API outlives a request and goes on without it. A database certificate ends with it.
    ...(wish.route ? identity.accessRequests.map((id) => requestEnd(view, id)) : []),
  );
  const access = limited(view, { ...identity, route: wish.route }, latest, wish.clientIp);
  // The local administrator may sign ahead of the database, and of the role that reaches it.
  if (wish.route && !isLocal && !reachableDatabase(view, access, wish.route.service)) {
    throw databaseRefusal(view, access, wish.route);
  }
  return access;
}

/** A login goes on with its own roles once a request has ended. */
export function withoutEndedRequests(view: ResourceView, identity: Identity): Identity {
  const accessRequests = identity.accessRequests.filter((id) => {
    const request = view.get("access_request", id);
    return request && stateOf(request) === "APPROVED" && lapsedRoleOf(view, request) === undefined;
  });
  return { ...identity, accessRequests };
}

function signedLocally(view: ResourceView, caller: Access, wish: CertificateWish): Identity {
  if (wish.user === undefined) {
    throw new PosternError(
      "invalid_input",
      "the certificate needs a user",
      "Name one with --user.",
    );
  }
  const roles = requireImpersonation(view, caller, wish.user, wish.roles);
  const identity = {
    ...freshIdentity(wish.user, wish.accessRequests),
    pinnedIp: wish.sourceIp,
    signedLocally: true,
  };
  return wish.roles ? { ...identity, roles, impersonator: caller.identity.user } : identity;
}

function signedByUser(view: ResourceView, caller: Access, wish: CertificateWish): Identity {
  const own = caller.identity;
  const { user = own.user, roles, accessRequests = own.accessRequests } = wish;
  const isImpersonation = user !== own.user || roles !== undefined;
  if (wish.sourceIp !== undefined) {
    throw refusal("only the local administrator can choose a certificate's address", "--source-ip");
  }
  if (wish.accessRequests?.length && (isImpersonation || own.impersonator !== undefined)) {
    throw refusal("an impersonated identity cannot take up an access request", "the request");
  }
  if (!isImpersonation) return { ...own, accessRequests: [...new Set(accessRequests)] };
  return {
    ...freshIdentity(user),
    // A logout finds a login's certificates by this time.
    ...(user === own.user && { issued: own.issued }),
    roles: requireImpersonation(view, caller, user, roles),
    impersonator: own.user,
    impersonatorId: own.personId,
    mfaDevice: own.mfaDevice,
    pinnedIp: own.pinnedIp,
  };
}

/** Applies `max_session_ttl`, `pin_source_ip` and the user's own expiry. */
function limited(view: ResourceView, given: Identity, latest: number, clientIp: string): Access {
  const identity = withPersonIds(view, given);
  const access = resolveAccess(view, identity);
  const { maxSessionTtl, pinSourceIp } = access.options;
  const user = view.get("user", identity.user);
  const expires = Math.min(latest, Date.now() + maxSessionTtl, user ? expiryOf(user) : Infinity);
  const pinnedIp = identity.pinnedIp ?? (pinSourceIp ? clientIp : undefined);
  return { ...access, identity: { ...identity, expires: new Date(expires), pinnedIp } };
}

function defaultTtl(view: ResourceView): number {
  return (
    parseDuration(view.setting("cluster_auth_preference").spec.default_session_ttl) || Infinity
  );
}

function requestEnd(view: ResourceView, id: string): number {
  const request = view.get("access_request", id);
  return request === undefined ? Infinity : Date.parse(request.spec.expires);
}

function refusal(cause: string, leaveOut: string): PosternError {
  return new PosternError("access_denied", `access denied: ${cause}`, `Leave out ${leaveOut}.`);
}
