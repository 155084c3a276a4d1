import { createServer, type IncomingMessage } from "node:http";
import type { Address } from "../../common/address.js";
import { SECOND } from "../../common/duration.js";
import { toPosternError } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import { listenOn } from "../listen.js";
import type { Metrics } from "./metrics.js";

const MAX_CONNECTIONS = 64;
const TIME_LIMIT = 10 * SECOND;

interface Answer {
  readonly status: number;
  readonly body: string;
  readonly type?: string;
}

export interface Diagnostics {
  readonly metrics: Metrics;
  /** Throws while the server takes no new sessions. */
  readonly requireReady: () => void;
  readonly logger: Logger;
}

/** Serves metrics and health in plain HTTP, with no login, apart from the port that people use. */
export async function serveDiagnostics(
  address: Address,
  diagnostics: Diagnostics,
): Promise<{ address: Address; close: () => void }> {
  const limits = { requestTimeout: TIME_LIMIT, connectionsCheckingInterval: TIME_LIMIT };
  const server = createServer(limits, (request, response) => {
    void answer(request, diagnostics).then(({ status, body, type = "application/json" }) =>
      response.writeHead(status, { "content-type": type }).end(body),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  const bound = await listenOn(server, address, "--diag-addr");
  server.on("error", (err) => diagnostics.logger.warn({ err }, "the diagnostics port failed"));
  return { address: bound, close: () => server.close().closeAllConnections() };
}

async function answer(
  { method, url = "" }: IncomingMessage,
  { metrics: { registry }, requireReady, logger }: Diagnostics,
): Promise<Answer> {
  const [path] = method === "GET" || method === "HEAD" ? url.split("?") : [];
  try {
    if (path === "/metrics") {
      return { status: 200, body: await registry.metrics(), type: registry.contentType };
    }
    if (path === "/readyz") requireReady();
    if (path === "/readyz" || path === "/healthz") return { status: 200, body: '{"status":"ok"}' };
    return { status: 404, body: "Try GET /metrics, /healthz or /readyz.\n", type: "text/plain" };
  } catch (error) {
    const { code, message, hint, httpStatus } = toPosternError(error);
    if (code === "internal") logger.error({ err: error }, "cannot collect the metrics");
    return { status: httpStatus, body: JSON.stringify({ error: { code, message, hint } }) };
  }
}
