import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { fastify, type FastifyInstance } from "fastify";
import type { Parts } from "../actions/action.js";
import type { Peer } from "../common/address.js";
import { MINUTE, SECOND } from "../common/duration.js";
import { ROUTES, type Route } from "../contract/routes.js";
import { sendFailure } from "./failures.js";
import { HANDLERS, servedRoutes } from "./handlers.js";
import { serveRoute } from "./route.js";
import { screen } from "./screening.js";
import { routeUpgrades } from "./shell/socket.js";
import { serveWebApp } from "./web-app.js";

const CLOSING_TIME = 2 * SECOND;

export interface Api {
  /** Speaks HTTP on a connection that the port has accepted. */
  serve(socket: Socket, peer: Peer): void;
  /** Gives the requests under way a moment to finish. */
  close(): Promise<void>;
}

/** The demo lets loopback clients use the API without TLS. */
export async function createApi(parts: Parts, isDemo: boolean): Promise<Api> {
  const peers = new WeakMap<Socket, Peer>();
  const app = fastify({
    http: { headersTimeout: 10 * SECOND, connectionsCheckingInterval: SECOND },
    requestTimeout: 5 * MINUTE,
    keepAliveTimeout: 10 * SECOND,
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: (error, _, reply) => sendFailure(error, reply, parts.logger),
  });
  // A form on another site can send text/plain without asking first.
  app.removeContentTypeParser("text/plain");
  app.addContentTypeParser("application/octet-stream", { parseAs: "buffer" }, (_, body, done) =>
    done(null, body),
  );
  app.setErrorHandler((error, _, reply) => sendFailure(error, reply, parts.logger));

  if (parts.servers.isShared) app.addHook("onRequest", () => parts.servers.settle());
  let underWay = 0;
  app.addHook("onRequest", (request, reply, done) => {
    if (!request.routeOptions.config.spec?.webSocket) {
      underWay++;
      reply.raw.once("close", () => underWay--);
    }
    screen(parts, reply, peers.get(request.raw.socket) as Peer, isDemo);
    done();
  });
  routeUpgrades(app);

  const served = servedRoutes(isDemo);
  const isForm = (route: Route): boolean => "crossSite" in ROUTES[route];
  const serveAll = (scope: FastifyInstance, routes: readonly Route[]): void =>
    routes.forEach((route) => serveRoute(scope, parts, route, HANDLERS));
  serveAll(
    app,
    served.filter((route) => !isForm(route)),
  );
  // In a scope of their own: no other route may read a form, which any site can post.
  await app.register((scope, _, done) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser(
      "application/x-www-form-urlencoded",
      { parseAs: "string" },
      (_, body, parsed) => parsed(null, body),
    );
    serveAll(scope, served.filter(isForm));
    done();
  });
  serveWebApp(app);
  await app.ready();
  // This server never listens, and Node.js enforces its time limits only after this event.
  app.server.emit("listening");

  return {
    serve(socket, peer) {
      peers.set(socket, peer);
      app.server.emit("connection", socket);
      socket.resume();
    },
    async close() {
      const deadline = Date.now() + CLOSING_TIME;
      while (underWay > 0 && Date.now() < deadline) await sleep(10);
      await app.close();
      app.server.close();
    },
  };
}
