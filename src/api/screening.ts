// The checks that every request passes before its body is read.
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Parts } from "../actions/action.js";
import type { Client } from "../actions/caller.js";
import { requireCurrent, requireRunning } from "../actions/servers.js";
import type { Peer } from "../common/address.js";
import { SECOND } from "../common/duration.js";
import { PosternError, serverStopping } from "../common/errors.js";
import { isLoopback } from "../common/ip.js";
import { BACKGROUND_HEADER, MFA_HEADER } from "../contract/protocol.js";
import { authenticate, isReading, watchCaller } from "./authenticate.js";
import { isSecure, requireOwnOrigin, SECURITY_HEADERS } from "./browser.js";

const STRANGER_BODY_TIMEOUT = 10 * SECOND;
const MAX_USER_AGENT = 512;
/** These also answer plain HTTP, for load balancers, and while the server drains. */
const HEALTH_PATHS = ["/healthz", "/readyz"];

/** Sets `request.client`, and `request.caller` unless the route is public. Throws to refuse. */
export function screen(parts: Parts, reply: FastifyReply, peer: Peer, plainHttp: boolean): void {
  const { request } = reply;
  request.client = clientOf(reply, peer, parts.stopping);
  reply.headers(SECURITY_HEADERS);
  // HSTS covers every port of a name, and localhost has others' servers on it.
  if (isSecure(request) && !isLoopbackName(request)) {
    reply.header("strict-transport-security", "max-age=31536000");
  }
  let isKnown = false;
  try {
    isKnown = check(parts, request, plainHttp);
  } finally {
    if (!isKnown) limitBodyTime(request);
  }
  if (!isKnown) return;
  if (!(BACKGROUND_HEADER in request.headers)) request.caller.webSession?.touch();
  if (!request.routeOptions.config.spec?.webSocket) watchCaller(parts, reply);
}

function clientOf({ request, raw }: FastifyReply, peer: Peer, stopping: AbortSignal): Client {
  return {
    peer,
    host: request.host,
    userAgent: request.headers["user-agent"]?.slice(0, MAX_USER_AGENT),
    mfaProof: request.headers[MFA_HEADER]?.toString(),
    describeCall() {
      const { method, url, body, params, routeOptions } = request;
      const summary = routeOptions.config.spec?.summary ?? "";
      const names = Object.values(params as object).join("/");
      const content = isReading(request) || body === undefined ? "" : ` ${JSON.stringify(body)}`;
      return {
        purpose: summary.charAt(0).toLowerCase() + summary.slice(1) + (names && ` (${names})`),
        text: `${method} ${url}${content}`,
      };
    },
    signal() {
      const aborter = new AbortController();
      const stop = (): void => {
        stopping.removeEventListener("abort", stop);
        aborter.abort(serverStopping());
      };
      stopping.addEventListener("abort", stop);
      raw.once("close", stop);
      if (stopping.aborted || raw.destroyed) stop();
      return aborter.signal;
    },
  };
}

function check(parts: Parts, request: FastifyRequest, plainHttp: boolean): boolean {
  const {
    url = "",
    config: { spec },
  } = request.routeOptions;
  const { peer } = request.client;
  if (HEALTH_PATHS.includes(url)) return false;
  if (
    !isSecure(request) &&
    !(plainHttp && isLoopback(peer.remote.host) && isLoopbackName(request))
  ) {
    const hint = `Use https://${parts.publicAddress}.`;
    throw new PosternError("invalid_input", "this port does not serve plain HTTP", hint);
  }
  requireRunning(parts);
  if (!isReading(request) && request.headers.origin !== undefined && !spec?.crossSite) {
    requireOwnOrigin(request, parts.publicAddress);
  }
  if (request.is404) {
    const hint = "GET /v1/openapi.json lists the routes. A client may be newer than this server.";
    throw new PosternError("not_found", "there is no such route", hint);
  }
  if (spec === undefined || spec.public) {
    if (!url.startsWith("/v1/")) return false;
    parts.limits.strangers.take(peer.remote.host);
    requireCurrent(parts);
    return false;
  }
  try {
    request.caller = authenticate(parts, request);
  } catch (error) {
    parts.limits.strangers.take(peer.remote.host);
    // The login may be one that this server has yet to hear of.
    requireCurrent(parts);
    throw error;
  }
  // The local administrator rests on no role, and is needed most during an outage.
  if (request.caller.access.identity.kind !== "system") requireCurrent(parts);
  return true;
}

/** A page from elsewhere can reach loopback by pointing its own name there, but not under these. */
function isLoopbackName({ hostname }: FastifyRequest): boolean {
  return isLoopback(hostname.replace(/[[\]]/g, ""));
}

function limitBodyTime({ raw }: FastifyRequest): void {
  if (raw.headers["content-length"] === undefined && !raw.headers["transfer-encoding"]) return;
  const timer = setTimeout(() => {
    if (!raw.complete) raw.socket.destroy();
  }, STRANGER_BODY_TIMEOUT).unref();
  raw.once("end", () => clearTimeout(timer));
}
