import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { fastify } from "fastify";
import type { Peer } from "../common/address.js";
import { MINUTE, SECOND } from "../common/duration.js";
import { Admission } from "./admission.js";
import type { ApiContext } from "./context.js";
import { sendFailure } from "./failures.js";
import { PasswordLogins } from "./password-logins.js";
import { accessRoutes } from "./routes/access.js";
import { agentUpdateRoutes } from "./routes/agent-updates.js";
import { agentRoutes, tokenRoutes } from "./routes/agents.js";
import { auditRoutes } from "./routes/audit.js";
import { authorityRoutes } from "./routes/authorities.js";
import { backupRoutes } from "./routes/backup.js";
import { certificateRoutes } from "./routes/certificates.js";
import { changesRoutes } from "./routes/changes.js";
import { databaseRoutes } from "./routes/databases.js";
import { healthRoutes } from "./routes/health.js";
import { invitationRoutes } from "./routes/invitations.js";
import { lockRoutes } from "./routes/locks.js";
import { loginLinkRoute } from "./routes/login-link.js";
import { loginRoutes } from "./routes/login.js";
import { mfaChallengeRoutes } from "./routes/mfa-challenges.js";
import { mfaDeviceRoutes } from "./routes/mfa-devices.js";
import { openApiRoute } from "./routes/openapi.js";
import { provisionRoutes } from "./routes/provision.js";
import { releaseRoutes } from "./routes/releases.js";
import { requestRoutes } from "./routes/requests.js";
import { resourcesRoutes } from "./routes/resources.js";
import { scriptRoutes } from "./routes/scripts.js";
import { serverRoutes } from "./routes/servers.js";
import { shellRoutes } from "./routes/shell.js";
import { ssoRoutes } from "./routes/sso.js";
import { userRoutes } from "./routes/users.js";
import { webSessionRoutes } from "./routes/browser-sessions.js";
import { webRoutes } from "./routes/web.js";
import { routeUpgrades } from "./web-socket.js";

const AREAS = [
  healthRoutes,
  invitationRoutes,
  ssoRoutes,
  certificateRoutes,
  authorityRoutes,
  userRoutes,
  mfaChallengeRoutes,
  mfaDeviceRoutes,
  databaseRoutes,
  requestRoutes,
  lockRoutes,
  tokenRoutes,
  agentRoutes,
  backupRoutes,
  serverRoutes,
  releaseRoutes,
  agentUpdateRoutes,
  resourcesRoutes,
  accessRoutes,
  changesRoutes,
  auditRoutes,
  provisionRoutes,
  scriptRoutes,
  shellRoutes,
  webRoutes,
];
const CLOSING_TIME = 2 * SECOND;

export interface Api {
  /** Speaks HTTP on a connection that the port has accepted. */
  serve(socket: Socket, peer: Peer): void;
  /** Under `plainHttp` alone: the path of a link that logs the user in, once. */
  readonly loginPath: ((user: string) => string) | undefined;
  /** Gives the requests under way a moment to finish. */
  close(): Promise<void>;
}

/** `plainHttp` lets loopback clients use the API without TLS. */
export async function createApi(context: ApiContext, plainHttp: boolean): Promise<Api> {
  const admission = new Admission(context, plainHttp);
  const app = fastify({
    http: { headersTimeout: 10 * SECOND, connectionsCheckingInterval: SECOND },
    requestTimeout: 5 * MINUTE,
    keepAliveTimeout: 10 * SECOND,
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: (error, _, reply) => sendFailure(error, reply, context.logger),
  });
  app.decorate("apiContext", context);
  // A form on another site can send text/plain without asking first.
  app.removeContentTypeParser("text/plain");
  app.addContentTypeParser("application/octet-stream", { parseAs: "buffer" }, (_, body, done) =>
    done(null, body),
  );
  app.setErrorHandler((error, _, reply) => sendFailure(error, reply, context.logger));

  if (context.servers.isShared) app.addHook("onRequest", () => context.servers.settle());
  let underWay = 0;
  app.addHook("onRequest", (request, reply, done) => {
    if (!request.routeOptions.config.webSocket) {
      underWay++;
      reply.raw.once("close", () => underWay--);
    }
    admission.admit(request, reply);
    done();
  });
  routeUpgrades(app);

  // First, as it takes note of the routes that follow.
  openApiRoute(app);
  const logins = new PasswordLogins(context);
  loginRoutes(app, context, logins);
  webSessionRoutes(app, context, logins);
  for (const declareRoutes of AREAS) declareRoutes(app, context);
  const loginPath = plainHttp ? loginLinkRoute(app, context) : undefined;
  await app.ready();
  // This server never listens, and Node.js enforces its time limits only after this event.
  app.server.emit("listening");

  return {
    serve(socket, peer) {
      admission.peers.set(socket, peer);
      app.server.emit("connection", socket);
      socket.resume();
    },
    loginPath,
    async close() {
      const deadline = Date.now() + CLOSING_TIME;
      while (underWay > 0 && Date.now() < deadline) await sleep(10);
      await app.close();
      app.server.close();
    },
  };
}
