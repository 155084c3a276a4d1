import type { X509Certificate } from "node:crypto";
import { TLSSocket } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Needs } from "../actions/action.js";
import type { Caller } from "../actions/caller.js";
import { SECOND } from "../common/duration.js";
import { codeOf, PosternError } from "../common/errors.js";
import { withPersonIds } from "../identity/claims.js";
import { withoutEndedRequests } from "../identity/issuing.js";
import { standingAccess, type Access } from "../policy/access.js";
import type { Identity } from "../policy/identity.js";
import { resolveAccess } from "../policy/resolve.js";
import { cookieOf, requireCsrfToken, requireOwnOrigin } from "./browser.js";

type Identifying = "registry" | "webSessions" | "authorities" | "publicAddress";

export function certificateOf({ raw }: FastifyRequest): X509Certificate | undefined {
  return raw.socket instanceof TLSSocket ? raw.socket.getPeerX509Certificate() : undefined;
}

export function isReading({ method }: FastifyRequest): boolean {
  return method === "GET" || method === "HEAD";
}

/** Who sent the request, by their client certificate or their session cookie. */
export function authenticate(parts: Needs<Identifying>, request: FastifyRequest): Caller {
  const { client, raw } = request;

  const token = cookieOf(request, "session");
  if (token !== undefined) {
    const webSession = parts.webSessions.find(token);
    // A reset may have come between the login and the making of its session.
    parts.authorities.revocations.check(webSession.identity);
    if (request.routeOptions.config.spec?.webSocket) requireOwnOrigin(request, parts.publicAddress);
    if (!isReading(request)) requireCsrfToken(request, webSession);
    return { ...client, access: accessOf(parts, request, webSession.identity), webSession };
  }

  if (!(raw.socket instanceof TLSSocket) || raw.socket.getPeerX509Certificate() === undefined) {
    throw new PosternError(
      "not_authenticated",
      "you are not logged in",
      "Log in, in the web app or with `postern login`.",
    );
  }
  const identity = parts.authorities.identify(raw.socket);
  if (identity.route !== undefined) {
    throw new PosternError(
      "not_authenticated",
      "this certificate is for a database, and does not open the API",
      "Use a login, or an identity file from `postern auth sign --user NAME --out FILE`.",
    );
  }
  return { ...client, access: accessOf(parts, request, identity) };
}

function accessOf(
  { registry }: Needs<"registry">,
  request: FastifyRequest,
  given: Identity,
): Access {
  const identity = withoutEndedRequests(registry, withPersonIds(registry, given));
  request.claimed = identity;
  try {
    return resolveAccess(registry, identity, request.client.peer.remote.host);
  } catch (error) {
    const user = registry.get("user", identity.user);
    const isExcused = codeOf(error) === "locked" && request.routeOptions.config.spec?.despiteLock;
    if (!isExcused || user === undefined) throw error;
    return { ...standingAccess(registry, user), identity, roleNames: [], roles: [] };
  }
}

/** Cuts off an answer that is still streaming when the login ends or the caller's roles change. */
export function watchCaller(parts: Needs<Identifying>, reply: FastifyReply): void {
  const { request, raw } = reply;
  // The local administrator has no roles to lose, and its certificate is renewed while it streams.
  if (request.caller.access.identity.kind === "system") return;
  const grounds = ({ roles, traits }: Access): unknown => [
    traits,
    roles.map(({ name }) => parts.registry.get("role", name)),
  ];
  const first = grounds(request.caller.access);
  const stillHolds = (): boolean => {
    try {
      return isDeepStrictEqual(grounds(authenticate(parts, request).access), first);
    } catch {
      return false;
    }
  };
  const review = (): void => {
    if (raw.headersSent && !raw.writableEnded && !stillHolds()) raw.destroy();
  };
  // The timer is for what no one announces, such as the end of a certificate.
  const timer = setInterval(review, SECOND).unref();
  const watching = [parts.registry.onChange(review), request.caller.webSession?.watch(review)];
  raw.once("close", () => {
    clearInterval(timer);
    for (const stop of watching) stop?.();
  });
}
