import { TLSSocket } from "node:tls";
import type { FastifyRequest } from "fastify";
import { PosternError } from "../common/errors.js";
import { withoutEndedRequests } from "../identity/issuing.js";
import { resolveAccess, type Access } from "../policy/access.js";
import type { Identity } from "../policy/identity.js";
import { requireCsrfToken, requireOwnOrigin, sessionToken } from "./browser.js";
import type { Caller } from "./caller.js";
import type { ApiContext } from "./context.js";
import { BACKGROUND_HEADER } from "./types/protocol.js";

export function isReading({ method }: FastifyRequest): boolean {
  return method === "GET" || method === "HEAD";
}

/** Who sent the request, by their client certificate or their session cookie. */
export function authenticate(context: ApiContext, request: FastifyRequest): Caller {
  const { client, raw } = request;
  const accessOf = (identity: Identity): Access =>
    resolveAccess(
      context.registry,
      withoutEndedRequests(context.registry, identity),
      client.peer.remote.host,
    );

  const token = sessionToken(request);
  if (token !== undefined) {
    const webSession = context.webSessions.find(token);
    if (request.routeOptions.config.webSocket) requireOwnOrigin(request, context.publicAddress);
    if (!isReading(request)) requireCsrfToken(request, webSession);
    const access = accessOf(webSession.identity);
    if (!(BACKGROUND_HEADER in request.headers)) webSession.touch();
    return { ...client, access, webSession };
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
  return { ...client, access: accessOf(identity) };
}
