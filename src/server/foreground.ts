import cluster from "node:cluster";
import { X509Certificate } from "node:crypto";
import { formatAddress } from "../common/address.js";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { createLogger, type Logger } from "../common/logger.js";
import { VERSION } from "../common/package.js";
import { loadConfig } from "../config/load.js";
import { startServer, type RunningServer, type ServerOptions } from "./start.js";
import { superviseWorkers, workerNumber, type Order } from "./workers.js";

const LAST_CHANCE = 5 * SECOND;

/** Runs a server as this process's whole job, until SIGTERM or SIGINT. SIGHUP reloads it. */
export async function runInForeground(
  options: Omit<ServerOptions, "logger">,
  logLevel: string,
): Promise<void> {
  // Whatever the server writes is its owner's alone.
  process.umask(0o077);
  const worker = workerNumber();
  const logger = createLogger(logLevel).child(worker ? { worker, pid: process.pid } : {});
  // Every session would pay for one request's forgotten promise.
  process.on("unhandledRejection", (error) =>
    logger.error({ err: error }, "a task failed unnoticed"),
  );

  if (worker !== undefined) {
    // The line to the first process would keep a worker alive that has failed to start.
    await serve({ ...options, logger, worker }).finally(() => cluster.worker?.disconnect());
    return;
  }
  const { workers } = await loadConfig(options.configFile);
  if (workers === 1) await serve({ ...options, logger });
  else if (!(await superviseWorkers(workers, logger))) process.exitCode = 1;
}

async function serve(options: ServerOptions): Promise<void> {
  const { logger, worker } = options;
  // The handlers are set before the server is up, so that an early signal also ends it cleanly.
  const starting = startServer(options);
  let reloading: Promise<unknown> = starting.catch(() => undefined);
  const reloadInTurn = (): void => {
    reloading = reloading.then(async () => reload(await starting, logger)).catch(() => undefined);
  };
  process.on("SIGHUP", reloadInTurn);
  await new Promise<void>((resolve, reject) => {
    let signals = 0;
    const stop = (signal: string): void => {
      const isFirst = ++signals === 1;
      logger.info({ signal }, isFirst ? "draining; a second signal stops at once" : "stopping now");
      // The audit log is written ahead of each statement, so even this loses nothing.
      if (!isFirst) setTimeout(() => process.exit(1), LAST_CHANCE).unref();
      starting.then((server) => server.stop(isFirst ? undefined : 0)).then(resolve, reject);
    };
    // Ctrl-C reaches a worker twice: by itself, and as an order from the first process.
    const onSignal = (signal: string): void => {
      if (worker === undefined || signals === 0) stop(signal);
    };
    process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
    cluster.worker?.on("message", (order: Order) => {
      if (order === "reload") reloadInTurn();
      else if (order === "drain") onSignal(order);
      else stop(order);
    });
    starting.then((server) => {
      announce(server, logger);
      cluster.worker?.send("ready");
    }, reject);
  });
  logger.info("stopped");
  // All is closed. A dial that still hangs must not keep the process alive.
  setTimeout(() => process.exit(), SECOND).unref();
}

function announce({ address, dataDir, parts }: RunningServer, logger: Logger): void {
  const [hostCa = ""] = parts.authorities.trusted("host");
  logger.info(
    {
      version: VERSION,
      address: formatAddress(address),
      public_addr: parts.publicAddress,
      cluster_name: parts.clusterName,
      server_id: parts.servers.id,
      data_dir: dataDir,
      host_ca_fingerprint: new X509Certificate(hostCa).fingerprint256,
    },
    "postern is ready",
  );
  if (parts.registry.list("user").length === 0) {
    logger.info(
      "there are no users yet; set POSTERN_DATA_DIR to data_dir and run: postern users add NAME --roles editor,access",
    );
  }
}

async function reload(server: RunningServer, logger: Logger): Promise<void> {
  try {
    await server.reload();
    logger.info("reloaded the config");
  } catch (error) {
    const hint = error instanceof PosternError ? error.hint : undefined;
    logger.error({ err: error, hint }, "cannot reload; the old config stays in force");
  }
}
