// The checks that every request passes before its body is read.
import type { Socket } from "node:net";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Peer } from "../common/address.js";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { isLoopback } from "../common/ip.js";
import { BACKGROUND_HEADER, MFA_HEADER } from "../contract/protocol.js";
import { authenticate, isReading, watchCaller } from "./authenticate.js";
import { isSecure, requireOwnOrigin, SECURITY_HEADERS } from "./browser.js";
import type { ApiContext } from "./context.js";
import { RateLimit } from "./rate-limit.js";
import { HEALTH_PATHS, requireCurrent, requireRunning } from "./routes/health.js";

const STRANGER_REQUESTS_PER_MINUTE = 1200;
const STRANGER_BODY_TIMEOUT = 10 * SECOND;
const MAX_USER_AGENT = 512;

export class Admission {
  readonly peers = new WeakMap<Socket, Peer>();
  private readonly strangers = new RateLimit(
    STRANGER_REQUESTS_PER_MINUTE,
    "requests with no login",
  );

  constructor(
    private readonly context: ApiContext,
    private readonly plainHttp: boolean,
  ) {}

  /** Sets `request.client`, and `request.caller` unless the route is public. Throws to refuse. */
  admit(request: FastifyRequest, reply: FastifyReply): void {
    const peer = this.peers.get(request.raw.socket) as Peer;
    const userAgent = request.headers["user-agent"]?.slice(0, MAX_USER_AGENT);
    request.client = { peer, userAgent, mfaProof: request.headers[MFA_HEADER]?.toString() };
    reply.headers(SECURITY_HEADERS);
    // HSTS covers every port of a name, and localhost has others' servers on it.
    if (isSecure(request) && !isLoopbackName(request)) {
      reply.header("strict-transport-security", "max-age=31536000");
    }
    let isKnown = false;
    try {
      isKnown = this.check(request, peer);
    } finally {
      if (!isKnown) limitBodyTime(request);
    }
    if (!isKnown) return;
    if (!(BACKGROUND_HEADER in request.headers)) request.caller.webSession?.touch();
    if (!request.routeOptions.config.webSocket) watchCaller(this.context, reply);
  }

  private check(request: FastifyRequest, peer: Peer): boolean {
    const { url = "", config } = request.routeOptions;
    if (HEALTH_PATHS.includes(url)) return false;
    if (
      !isSecure(request) &&
      !(this.plainHttp && isLoopback(peer.remote.host) && isLoopbackName(request))
    ) {
      const hint = `Use https://${this.context.publicAddress}.`;
      throw new PosternError("invalid_input", "this port does not serve plain HTTP", hint);
    }
    requireRunning(this.context);
    if (!isReading(request) && request.headers.origin !== undefined && !config.spec?.crossSite) {
      requireOwnOrigin(request, this.context.publicAddress);
    }
    if (request.is404) {
      const hint = "GET /v1/openapi.json lists the routes. A client may be newer than this server.";
      throw new PosternError("not_found", "there is no such route", hint);
    }
    if (config.public) {
      if (!url.startsWith("/v1/")) return false;
      this.strangers.take(peer.remote.host);
      requireCurrent(this.context);
      return false;
    }
    try {
      request.caller = authenticate(this.context, request);
    } catch (error) {
      this.strangers.take(peer.remote.host);
      // The login may be one that this server has yet to hear of.
      requireCurrent(this.context);
      throw error;
    }
    // The local administrator rests on no role, and is needed most during an outage.
    if (request.caller.access.identity.kind !== "system") requireCurrent(this.context);
    return true;
  }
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
