import { ServerResponse, type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Static, TSchema } from "@sinclair/typebox";
import { WebSocketServer, type WebSocket } from "ws";
import { PosternError } from "../common/errors.js";
import type { Caller } from "./caller.js";
import type { App } from "./route.js";
import { validated } from "./validate.js";

interface WebSocketSpec<Params extends TSchema> {
  path: string;
  summary: string;
  params: Params;
  maxFrameBytes: number;
}

export interface WebSocketInput<Params> {
  socket: WebSocket;
  caller: Caller;
  params: Params;
  /** Aborts at logout, expiry or the idle limit. Its `reason` is a PosternError. */
  ended: AbortSignal;
}

/** The bytes that came after an upgrade request's headers. */
const upgrades = new WeakMap<IncomingMessage, Buffer>();

/** Sends upgrade requests through the ordinary router, so that they meet the same checks. */
export function routeUpgrades(app: App): void {
  app.server.on("upgrade", (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on("error", () => socket.destroy());
    upgrades.set(request, head);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.on("finish", () => socket.destroySoon());
    app.routing(request, response);
  });
}

/** Declares a WebSocket for browsers. `handle` runs once the cookie and the Origin have passed. */
export function webSocketRoute<Params extends TSchema>(
  app: App,
  spec: WebSocketSpec<Params>,
  handle: (input: WebSocketInput<Static<Params>>) => void,
): void {
  const server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: spec.maxFrameBytes,
  });
  app.get(
    spec.path,
    { config: { spec: { ...spec, method: "GET" }, webSocket: true } },
    (request, reply) => {
      const { caller, raw } = request;
      const { webSession } = caller;
      const head = upgrades.get(raw);
      if (head === undefined || webSession === undefined) {
        throw new PosternError(
          "invalid_input",
          "this route is a WebSocket for the web app",
          "Open it with an upgrade request that carries the session cookie.",
        );
      }
      const params = validated("path", spec.params, request.params);
      reply.hijack();
      reply.raw.detachSocket(raw.socket);
      server.handleUpgrade(raw, raw.socket, head, (socket) => {
        // ws closes the connection itself after a bad frame; unheard, the error would end the process.
        socket.on("error", () => undefined);
        // Binary frames are keystrokes. A page sends the text ones by itself.
        socket.on("message", (_, isBinary) => isBinary && webSession.touch());
        handle({ socket, caller, params, ended: webSession.ended });
      });
    },
  );
}
