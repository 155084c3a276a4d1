import { TLSSocket } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import type { FastifyReply, FastifyRequest } from "fastify";
import { SECOND } from "../common/duration.js";
import { codeOf, PosternError } from "../common/errors.js";
import { withoutEndedRequests } from "../identity/issuing.js";
import { standingAccess, type Access } from "../policy/access.js";
import type { Identity } from "../policy/identity.js";
import { resolveAccess } from "../policy/resolve.js";
import { requireCsrfToken, requireOwnOrigin, sessionToken } from "./browser.js";
import type { Caller } from "./caller.js";
import type { ApiContext } from "./context.js";

export function isReading({ method }: FastifyRequest): boolean {
  return method === "GET" || method === "HEAD";
}

/** Who sent the request, by their client certificate or their session cookie. */
export function authenticate(context: ApiContext, request: FastifyRequest): Caller {
  const { client, raw } = request;

  const token = sessionToken(request);
  if (token !== undefined) {
    const webSession = context.webSessions.find(token);
    if (request.routeOptions.config.webSocket) requireOwnOrigin(request, context.publicAddress);
    if (!isReading(request)) requireCsrfToken(request, webSession);
    return { ...client, access: accessOf(context, request, webSession.identity), webSession };
  }

  if (!(raw.socket instanceof TLSSocket) || raw.socket.getPeerX509Certificate() === undefined) {
    throw new PosternError(
      "not_authenticated",
      "you are not logged in",
      "Log in, in the web app or with `postern login`.",
    );
  }
  const identity = context.authorities.identify(raw.socket);
  if (identity.route !== undefined) {
    throw new PosternError(
      "not_authenticated",
      "this certificate is for a database, and does not open the API",
      "Use a login, or an identity file from `postern auth sign --user NAME --out FILE`.",
    );
  }
  return { ...client, access: accessOf(context, request, identity) };
}

function accessOf({ registry }: ApiContext, request: FastifyRequest, given: Identity): Access {
  const identity = withoutEndedRequests(registry, given);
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
export function watchCaller(context: ApiContext, reply: FastifyReply): void {
  const { request, raw } = reply;
  // The local administrator has no roles to lose, and its certificate is renewed while it streams.
  if (request.caller.access.identity.kind === "system") return;
  const grounds = ({ roleNames, traits }: Access): unknown => [
    traits,
    roleNames.map((name) => context.registry.get("role", name)),
  ];
  const first = grounds(request.caller.access);
  const stillHolds = (): boolean => {
    try {
      return isDeepStrictEqual(grounds(authenticate(context, request).access), first);
    } catch {
      return false;
    }
  };
  const timer = setInterval(() => {
    if (raw.headersSent && !stillHolds()) raw.destroy();
  }, SECOND).unref();
  raw.once("close", () => clearInterval(timer));
}
