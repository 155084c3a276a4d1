import { ServerResponse, type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { WebSocketServer } from "ws";
import type { FastifyInstance, FastifyReply } from "fastify";
import type { Parts } from "../../actions/action.js";
import type { Caller } from "../../actions/caller.js";
import { openShell } from "../../actions/shell.js";
import { parseDuration } from "../../common/duration.js";
import { PosternError, toPosternError } from "../../common/errors.js";
import { MAX_SHELL_FRAME_BYTES } from "../../contract/shell.js";
import { keepAlive } from "./keep-alive.js";
import { BrowserTerminal } from "./terminal.js";

/** The bytes that came after an upgrade request's headers. */
const upgrades = new WeakMap<IncomingMessage, Buffer>();

const server = new WebSocketServer({
  noServer: true,
  clientTracking: false,
  maxPayload: MAX_SHELL_FRAME_BYTES,
});

/** Sends upgrade requests through the ordinary router, so that they meet the same checks. */
export function routeUpgrades(app: FastifyInstance): void {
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

/** Runs once the cookie and the Origin have passed. */
export function serveShell(parts: Parts, caller: Caller, site: string, reply: FastifyReply): void {
  const { raw } = reply.request;
  const { webSession } = caller;
  const head = upgrades.get(raw);
  if (head === undefined || webSession === undefined) {
    throw new PosternError(
      "invalid_input",
      "this route is a WebSocket for the web app",
      "Open it with an upgrade request that carries the session cookie.",
    );
  }
  reply.hijack();
  reply.raw.detachSocket(raw.socket);
  server.handleUpgrade(raw, raw.socket, head, (socket) => {
    // ws closes the connection itself after a bad frame; unheard, the error would end the process.
    socket.on("error", () => undefined);
    // Binary frames are keystrokes. A page sends the text ones by itself.
    socket.on("message", (_, isBinary) => isBinary && webSession.touch());
    const network = parts.registry.setting("cluster_networking_config").spec;
    keepAlive(socket, parseDuration(network.keep_alive_interval), network.keep_alive_count_max);
    const terminal = new BrowserTerminal(socket, webSession.ended);
    openShell(parts, caller, site, terminal).then(
      () => terminal.close(),
      (cause: unknown) => {
        const error = toPosternError(cause);
        if (error.code === "internal") parts.logger.error({ err: cause }, "a shell failed");
        terminal.close(error);
      },
    );
  });
}
