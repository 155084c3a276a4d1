import { resolve } from "node:path";
import { setMaxListeners } from "node:events";
import { isDeepStrictEqual } from "node:util";
import type { Parts } from "../actions/action.js";
import { checkReady } from "../actions/servers.js";
import { createApi } from "../api/app.js";
import { Discovery } from "../cloud/discovery/discovery.js";
import { formatAddress, parseAddress, type Address } from "../common/address.js";
import { parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { isLoopback } from "../common/ip.js";
import type { Logger } from "../common/logger.js";
import { loadConfig, type Config } from "../config/load.js";
import { DEFAULT_PORT, DIAGNOSTICS_PORT } from "../config/schema.js";
import { AGENT_ALPN } from "../contract/alpn.js";
import { requestFor } from "../contract/request.js";
import { digestOf, newToken } from "../identity/tokens.js";
import { FixedResources } from "../store/fixed-resources.js";
import { listenerOf, ownAddress } from "./addresses.js";
import { differences } from "./config-differences.js";
import { claimDataFolder, defaultDataDir } from "./data-folder.js";
import { serveDiagnostics } from "./diagnostics/listener.js";
import { keepLocalAdministrator } from "./local-administrator.js";
import { Https } from "./port/https.js";
import { Port } from "./port/port.js";
import { openServices } from "./services.js";
import { Teardown } from "./teardown.js";
import { upgradeStores } from "./upgrade.js";
import { workerFolder } from "./workers.js";

const NEED_RESTART = [
  "dataDir",
  "clusterName",
  "listen",
  "diagAddr",
  "maxMessageBytes",
  "workers",
] as const;

export interface ServerOptions {
  /** These three win over the config file. Port 0 takes any free one. */
  dataDir?: string;
  listen?: string;
  diagAddr?: string;
  configFile?: string;
  logger: Logger;
  /** From 1, for one of several processes on the port. */
  worker?: number;
  /** For the demo alone: also serves plain HTTP, and offers `loginLink`. It needs a loopback `listen`. */
  demo?: boolean;
}

export interface RunningServer {
  /** Where the server is reached from its own host. */
  readonly address: Address;
  readonly dataDir: string;
  readonly parts: Parts;
  /** Under `demo`: an address that logs this user in to the web app, once. */
  loginLink(user: string): string;
  /** Reads the config file and what it names again. If it rejects, nothing has changed. */
  reload(): Promise<void>;
  /** Gives running statements `graceMs`, by default the config's `shutdown_timeout`, then closes all. */
  stop(graceMs?: number): Promise<void>;
}

export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const teardown = new Teardown();
  try {
    return await start(options, teardown);
  } catch (error) {
    await teardown.run().catch(() => undefined);
    throw error;
  }
}

async function start(options: ServerOptions, teardown: Teardown): Promise<RunningServer> {
  const { logger, configFile, worker = 1, demo = false } = options;
  const usualLevel = logger.level;
  const firstConfig = await loadConfig(configFile);
  let config = firstConfig;
  logger.level = levelOf(config, usualLevel);
  const listen =
    options.listen === undefined ? config.listen : parseAddress(options.listen, DEFAULT_PORT);
  if (demo && !isLoopback(listen.host)) {
    throw new PosternError("usage", "the demo listens on loopback alone", "Use 127.0.0.1.");
  }

  const dataDir = workerFolder(
    resolve(options.dataDir ?? config.dataDir ?? defaultDataDir()),
    worker,
  );
  teardown.add(await claimDataFolder(dataDir));
  await upgradeStores(dataDir, config, logger);
  const port = new Port(logger);
  teardown.add(() => port.close());
  const bound = await port.listen(listen);
  const address = ownAddress(bound);

  const diagAddr = options.diagAddr ?? config.diagAddr;
  const metrics = diagAddr ? new (await import("./diagnostics/metrics.js")).Metrics() : undefined;
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  let fixed = await FixedResources.read(config, logger);
  const { parts, host } = await openServices(
    {
      dataDir,
      address: listenerOf(listen, bound),
      config: () => config,
      fixed: fixed.list(),
      stopping: stopping.signal,
      demo,
      observer: metrics,
      logger,
    },
    teardown,
  );
  const { registry, authorities, proxy } = parts;
  fixed.follow((resources) => registry.setFixed(resources));
  teardown.add(() => fixed.stop());

  if (diagAddr && metrics) {
    metrics.watch(proxy.sessions, parts.audit, parts.provisioner);
    const first = parseAddress(diagAddr, DIAGNOSTICS_PORT);
    // Each worker has metrics of its own, and so the next port.
    const own = { ...first, port: first.port && first.port + worker - 1 };
    const diagnostics = await serveDiagnostics(own, {
      metrics,
      requireReady: () => checkReady(parts),
      logger,
    });
    teardown.add(diagnostics.close);
    logger.info({ diag_addr: formatAddress(diagnostics.address) }, "serving metrics");
  }

  const api = await createApi(parts, demo);
  teardown.add(() => api.close());
  teardown.add(
    await keepLocalAdministrator({ dataDir, address: formatAddress(address), authorities, logger }),
  );
  const https = new Https(
    host,
    () => config.keypairs,
    (socket, peer) =>
      socket.alpnProtocol === AGENT_ALPN
        ? parts.fleet.tunnels.accept(socket, peer)
        : api.serve(socket, peer),
  );
  port.open({
    proxyProtocol: () => config.proxyProtocol,
    keepAlive: () =>
      parseDuration(registry.setting("cluster_networking_config").spec.keep_alive_interval),
    async enter(socket, peer, opening) {
      if (opening === "startup" || opening === "direct-tls")
        await proxy.accept(socket, peer, opening);
      else if (opening === "plain-http") api.serve(socket, peer);
      else await https.accept(socket, peer, opening);
    },
  });
  // Last, since the machines that it finds fetch their installer from the port.
  const discovery = new Discovery(parts, () => config);
  teardown.add(() => discovery.stop());
  discovery.restart();

  return {
    address,
    dataDir,
    parts,
    loginLink(user) {
      if (parts.loginLinks === undefined) throw new Error("login links are for the demo alone");
      const token = newToken();
      parts.loginLinks.set(digestOf(token), user);
      const { url } = requestFor("GET /v1/webapi/sessions/link/:token", { token });
      return `http://${formatAddress(address)}${url}`;
    },
    async reload() {
      const next = await loadConfig(configFile);
      const nextFixed = await FixedResources.read(next, logger, fixed);
      if (stopping.signal.aborted) return;
      const resources = differences(fixed.list(), nextFixed.list());
      fixed.stop();
      [config, fixed] = [next, nextFixed];
      logger.level = levelOf(config, usualLevel);
      host.renew();
      discovery.restart();
      registry.setFixed(fixed.list());
      fixed.follow((resources) => registry.setFixed(resources));
      const waiting: string[] = NEED_RESTART.filter(
        (key) => !isDeepStrictEqual(next[key], firstConfig[key]),
      );
      if (!isDeepStrictEqual(next.storage?.access, firstConfig.storage?.access))
        waiting.push("storage");
      if (waiting.length > 0) logger.warn({ settings: waiting }, "these changes need a restart");
      // It is in force by now. An event that cannot be written yet is kept, and the log says so.
      await parts.log
        .record({ event: "config.reload", user_kind: 3, resources })
        .catch(() => undefined);
    },
    async stop(graceMs = config.shutdownTimeout) {
      stopping.abort();
      // The port stays open meanwhile: for cancel requests, and so that /readyz can say why.
      await proxy.drain(graceMs).finally(() => teardown.run());
    },
  };
}

/** `--debug` wins over the config file. */
function levelOf({ logLevel }: Config, usualLevel: string): string {
  return usualLevel === "debug" ? usualLevel : (logLevel ?? usualLevel);
}
