import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import { dialProxy, parseProxyAddress } from "../client/dial.js";
import { formatAddress, type Address } from "../common/address.js";
import { SECOND } from "../common/duration.js";
import { PosternError, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { VERSION } from "../common/package.js";
import type { State } from "../contract/agent-link.js";
import { AGENT_ALPN } from "../contract/alpn.js";
import type { IdentityFile } from "../pki/identity-file.js";
import { pauseAfter } from "../common/back-off.js";
import { Carrier } from "./carrier.js";
import { loadAgentConfig } from "./config.js";
import { agentDataDir, agentIdOf, IdentityKeeper } from "./identity.js";
import { joinCluster, type JoinDetails } from "./join.js";
import { ServedDatabases } from "./served-databases.js";
import { Tunnels } from "./tunnels.js";

/** After the last session, for the server to close the accounts that it provisioned. */
const TIME_FOR_UPKEEP = 2 * SECOND;
const WORTH_WAITING_OUT = [
  "unreachable",
  "shutting_down",
  "too_many",
  "audit_unavailable",
  "store_unavailable",
  "internal",
];
const IDENTITY_IS_SPENT = ["not_found", "login_expired", "not_authenticated", "untrusted_server"];

/** Each of these wins over the config file. */
export interface AgentOptions extends Partial<JoinDetails> {
  readonly configFile?: string;
  readonly dataDir?: string;
  readonly proxy?: string;
}

/** Carries the servers' connections to the databases beside it. It opens no port. */
export class Agent {
  /** Resolves when a server has taken the first report. */
  readonly ready: Promise<void>;
  private markReady: (() => void) | undefined;
  private fault: PosternError | undefined;
  private readonly carrier: Carrier;
  private readonly tunnels: Tunnels;
  private readonly stopping = new AbortController();
  private readonly usualLevel: string;
  /** Only at the start: an agent that is removed while it runs must not let itself in again. */
  private mayJoin = true;
  private readonly lastSaid = { failure: "", standing: "" };

  private constructor(
    private readonly options: AgentOptions,
    private readonly address: Address,
    private readonly identity: IdentityKeeper,
    private served: ServedDatabases,
    private readonly logger: Logger,
  ) {
    this.ready = new Promise((done) => (this.markReady = done));
    this.usualLevel = logger.level;
    this.carrier = new Carrier(() => this.served, logger);
    this.tunnels = new Tunnels({
      dial: () => this.dial(),
      connected: (tunnel, server) => {
        this.mayJoin = false;
        this.lastSaid.failure = "";
        logger.info({ server }, "opened a tunnel");
        tunnel.send({ type: "report", ...this.served.report() });
      },
      state: (state) => this.apply(state),
      call: (stream, path) => void this.carrier.answer(stream, path),
      failed: (error, server) => this.recover(error, server),
    });
    this.follow(served);
  }

  static async open(options: AgentOptions, logger: Logger): Promise<Agent> {
    const config = await loadAgentConfig(options.configFile);
    const dataDir = agentDataDir(options.dataDir ?? config.dataDir);
    const identity = await IdentityKeeper.open(dataDir);
    const proxy = options.proxy ?? config.proxy ?? identity.current?.proxy;
    if (proxy === undefined) throw notJoined("--proxy");
    const served = await ServedDatabases.read(config, logger);
    return new Agent(options, parseProxyAddress(proxy), identity, served, logger);
  }

  /** Joins if need be, and keeps the tunnels up until `stop`. Rejects if the cluster will not have it. */
  async run(): Promise<void> {
    try {
      if (this.identity.current === undefined) await this.joinPatiently();
      else if (this.joinDetails().token)
        this.logger.info(
          "the agent has joined before, and keeps that identity and its token's limits",
        );
      await this.tunnels.run();
      if (this.fault !== undefined) throw this.fault;
    } finally {
      this.served.labelled.stop();
    }
  }

  /** Reads the config file and what it names again. If it rejects, nothing has changed. */
  async reload(): Promise<void> {
    const config = await loadAgentConfig(this.options.configFile);
    const served = await ServedDatabases.read(config, this.logger, this.served);
    if (this.stopping.signal.aborted) return;
    this.served.labelled.stop();
    this.follow(served);
    this.report();
  }

  /** Takes no new session, and gives the open ones `graceMs`, by default `shutdown_timeout`. */
  async stop(graceMs = this.served.config.shutdownTimeout): Promise<void> {
    this.stopping.abort();
    this.carrier.isDraining = true;
    this.tunnels.stopDialling();
    this.tunnels.send({ type: "draining" });
    await this.carrier.whenDone("sessions", AbortSignal.timeout(Math.min(graceMs, 2 ** 31 - 1)));
    const { sessions } = this.carrier;
    if (sessions > 0) this.logger.warn({ sessions }, "cutting the sessions that are still open");
    else
      await this.carrier.whenDone(
        "upkeep",
        AbortSignal.timeout(Math.min(graceMs, TIME_FOR_UPKEEP)),
      );
    this.tunnels.close();
  }

  get reachesAllServers(): boolean {
    return this.tunnels.isComplete;
  }

  report(): void {
    if (!this.stopping.signal.aborted)
      this.tunnels.send({ type: "report", ...this.served.report() });
  }

  private follow(served: ServedDatabases): void {
    const { logLevel = this.usualLevel, databases, selectors } = served.config;
    if (this.usualLevel !== "debug") this.logger.level = logLevel;
    if (databases.length + selectors.length === 0) {
      this.logger.warn(
        "nothing to serve: give -c a file with db_service.databases or db_service.resources",
      );
    }
    this.served = served;
    served.labelled.follow(() => this.report());
  }

  private async dial(): Promise<TLSSocket> {
    const { key, cert, cas } = this.identity.current as IdentityFile;
    return dialProxy({ address: this.address, key, cert, cas }, AGENT_ALPN);
  }

  private async apply({ cert, cas, serving, refused }: State): Promise<void> {
    const old = this.identity.current as IdentityFile;
    const proxy = formatAddress(this.address);
    await this.identity
      .keep({ proxy, key: old.key, cert: cert ?? old.cert, cas })
      .catch((err: unknown) => this.logger.error({ err }, "cannot store the agent's identity"));
    if (cert !== undefined) this.logger.info("renewed the agent's certificate");

    const standing = JSON.stringify([serving, refused]);
    if (standing === this.lastSaid.standing) return;
    for (const each of refused) this.logger.warn(each, "the server refuses a database");
    const news =
      this.lastSaid.standing === "" ? "the agent is ready" : "its databases have changed";
    this.logger.info({ id: agentIdOf(old), version: VERSION, proxy, databases: serving }, news);
    this.lastSaid.standing = standing;
    this.markReady?.();
  }

  private async recover(error: PosternError, server: string | undefined): Promise<void> {
    if (this.mayJoin && IDENTITY_IS_SPENT.includes(error.code) && this.joinDetails().token) {
      this.logger.warn(
        { cause: error.message },
        "the stored identity does not work; joining again",
      );
      try {
        await this.join();
        return;
      } catch (failure) {
        this.complain(toPosternError(failure), "cannot join again");
      }
    }
    if (error.code === "not_found" || error.code === "login_expired") {
      this.fault = error;
      this.tunnels.close();
    } else {
      this.complain(error, `${server ? "lost a tunnel" : "cannot open a tunnel"}; trying again`);
    }
  }

  private async joinPatiently(): Promise<void> {
    const { signal } = this.stopping;
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        await this.join();
        return;
      } catch (error) {
        if (!(error instanceof PosternError && WORTH_WAITING_OUT.includes(error.code))) throw error;
        this.complain(error, "cannot join; trying again");
        await sleep(pauseAfter(failures), undefined, { signal }).catch(() => undefined);
      }
    }
  }

  private async join(): Promise<void> {
    const { token, caPin, name = hostname() } = this.joinDetails();
    this.mayJoin = false;
    if (!token) throw notJoined("--token");
    if (!caPin) throw notJoined("--ca-pin");
    const identity = await joinCluster(this.address, { token, caPin, name }, this.stopping.signal);
    await this.identity.keep(identity);
    this.logger.info({ id: agentIdOf(identity), name }, "joined the cluster");
  }

  private joinDetails(): Partial<JoinDetails> {
    const { config } = this.served;
    const { token = config.token, caPin = config.caPin, name = config.name } = this.options;
    return { token, caPin, name };
  }

  /** Says it once, for as long as it stays the same. */
  private complain({ message, hint }: PosternError, what: string): void {
    const level = message === this.lastSaid.failure ? "debug" : "warn";
    this.lastSaid.failure = message;
    this.logger[level]({ cause: message, hint }, what);
  }
}

function notJoined(flag: string): PosternError {
  return new PosternError(
    "usage",
    `the agent has not joined a cluster, and needs ${flag} for that`,
    "Run `postern tokens add --type db` as an administrator; it prints the whole command.",
  );
}
