import { isDeepStrictEqual } from "node:util";
import { PosternError } from "../common/errors.js";
import { withPersonIds } from "../identity/claims.js";
import { authorize, type Grant } from "../policy/authorize.js";
import type { Identity } from "../policy/identity.js";
import { resolveAccess } from "../policy/resolve.js";
import type { ResourceView } from "../resources/view.js";
import type { Arrival } from "./arrival.js";

/** Asks the policy about a connection. The route comes from the identity, never from the client. */
export function grantFor(
  view: ResourceView,
  { peer, request }: Arrival,
  identity: Identity,
): Grant {
  const { route } = identity;
  if (route === undefined) {
    throw new PosternError(
      "access_denied",
      "the client certificate is not for a database",
      "Get one with `postern db login NAME`, or connect with `postern db connect NAME`.",
    );
  }
  return authorize(view, resolveAccess(view, identity, peer.remote.host), {
    service: route.service,
    dbUser: request.dbUser,
    dbName: request.dbName,
    dbRoles: route.dbRoles && [...route.dbRoles],
    replication: request.replication,
  });
}

/** Throws unless a live session would be granted again, with the same rights in its database. */
export function reauthorize(view: ResourceView, arrival: Arrival, held: Grant): Grant {
  const grant = grantFor(view, arrival, currentIdentity(view, arrival, held.access.identity));
  const rights = ({ provisioning }: Grant): unknown[] => [
    provisioning?.dbRoles,
    provisioning?.permissions,
  ];
  if (!isDeepStrictEqual(rights(grant), rights(held))) {
    throw new PosternError(
      "session_ended",
      "your permissions in this database have changed",
      "Connect again to get the new ones.",
    );
  }
  // The labels that were just checked would otherwise be those of another server.
  if (grant.database.spec.uri !== held.database.spec.uri) {
    throw new PosternError("session_ended", "the database's address has changed", "Connect again.");
  }
  return grant;
}

/** A session ends with any request that it held, even if other roles would let it go on. */
function currentIdentity(view: ResourceView, { login }: Arrival, held: Identity): Identity {
  if (login === undefined) return held;
  login.ended?.throwIfAborted();
  const identity = withPersonIds(view, login.identity);
  const gone = held.accessRequests.find((id) => !identity.accessRequests.includes(id));
  // One that is taken up later is for the next connection, whose events will name it.
  if (gone === undefined) return { ...identity, accessRequests: held.accessRequests };
  // If the request itself has ended, this says how.
  resolveAccess(view, held);
  throw new PosternError(
    "session_ended",
    `you dropped the roles of access request ${gone}`,
    "Connect again, with your own roles.",
  );
}
