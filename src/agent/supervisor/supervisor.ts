import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { formatDuration, MINUTE, SECOND } from "../../common/duration.js";
import { messageOf } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import { VERSION } from "../../common/package.js";
import { Turns } from "../../common/turns.js";
import { BrokenRelease, FetchedReleases } from "../../updates/fetched-releases.js";
import { RefusedRelease } from "../../updates/release.js";
import type { AgentOptions } from "../agent.js";
import { loadAgentConfig, type AgentConfig } from "../config.js";
import { agentDataDir } from "../identity.js";
import { UpdateChecker } from "./checker.js";
import { ClusterContact } from "./cluster-contact.js";
import { ReleaseProcess } from "./release-process.js";
import { runHere, type Runner } from "./runner.js";
import { loadVersions, saveVersions, type AgentVersions } from "./versions.js";

/** For so long both versions serve, before the old one drains. */
const OVERLAP = 2 * SECOND;
/** A release that crashes this soon after its start is rolled back. */
const PROBATION = 10 * MINUTE;

/**
 * The process that the service manager started, which stays for as long as the agent runs. It is
 * the agent itself until the first update, and from then on starts and swaps releases.
 */
export class Supervisor {
  readonly releases: FetchedReleases;
  readonly cluster: ClusterContact;
  private current!: Runner;
  /** Also those that drain, or are on trial. */
  private readonly runners = new Set<Runner>();
  private readonly checker: UpdateChecker;
  private readonly turns = new Turns();
  private readonly stopping = new AbortController();
  private readonly logLevel: string;
  private readonly fault: Promise<unknown>;
  private giveUp: ((error: unknown) => void) | undefined;

  private constructor(
    private readonly options: AgentOptions & { dataDir: string },
    public config: AgentConfig,
    public versions: AgentVersions,
    private readonly logger: Logger,
  ) {
    this.logLevel = logger.level;
    this.releases = new FetchedReleases(join(options.dataDir, "releases"));
    this.cluster = new ClusterContact(options.dataDir, logger);
    this.checker = new UpdateChecker(this, this.stopping.signal, logger);
    this.fault = new Promise((resolve) => (this.giveUp = resolve));
  }

  static async open(options: AgentOptions, logger: Logger): Promise<Supervisor> {
    const config = await loadAgentConfig(options.configFile);
    const dataDir = agentDataDir(options.dataDir ?? config.dataDir);
    const versions = await loadVersions(dataDir);
    const supervisor = new Supervisor({ ...options, dataDir }, config, versions, logger);
    const first = await supervisor.startFirstOf(
      [versions.active, versions.previous],
      options.token,
    );
    if (first.version !== versions.active)
      supervisor.versions = { active: first.version, failed: versions.failed };
    supervisor.adopt(first);
    return supervisor;
  }

  /** Rejects if the cluster will not have the agent, or a release that had proved itself crashes. */
  async run(): Promise<void> {
    const error = await this.fault;
    await this.stop(0);
    throw error;
  }

  /** Also gives a release that has failed another chance. */
  async reload(): Promise<void> {
    const config = await loadAgentConfig(this.options.configFile);
    await Promise.all([...this.runners].map((runner) => runner.reload()));
    this.config = config;
    await this.forgetFailure();
    this.checker.checkNow();
  }

  async stop(graceMs = this.config.shutdownTimeout): Promise<void> {
    this.stopping.abort();
    await Promise.all([...this.runners].map((runner) => runner.stop(graceMs)));
  }

  /** Starts a staged version beside the running one, which drains only if the new one is healthy. */
  swapTo(version: string): Promise<void> {
    return this.turns.run("", async () => {
      const old = this.current;
      const trial = await this.start(version, "");
      const fault = await this.faultOf(trial);
      this.stopping.signal.throwIfAborted();
      if (fault !== undefined) {
        void this.retire(trial, this.config.shutdownTimeout);
        throw new BrokenRelease(version, `failed its health check: ${fault}`);
      }
      await this.remember({ active: version, previous: old.version });
      this.adopt(trial);
      void this.retire(old, this.config.update.drainTimeout);
      this.cluster.report({ outcome: "updated", from_version: old.version, to_version: version });
    });
  }

  async markFailed(version: string, error: unknown): Promise<void> {
    await this.remember({ ...this.versions, failed: version });
    const versions = { from_version: this.versions.active, to_version: version };
    this.cluster.report({ outcome: "rolled_back", ...versions, error: messageOf(error) });
  }

  async forgetFailure(): Promise<void> {
    if (this.versions.failed !== undefined)
      await this.remember({ ...this.versions, failed: undefined });
  }

  /** An empty token forbids joining: an agent that was removed must not let itself in again. */
  private async start(version: string, token: string | undefined): Promise<Runner> {
    const options = { ...this.options, token };
    const runner =
      version === VERSION
        ? await runHere(options, this.logger)
        : new ReleaseProcess(
            version,
            await this.releases.verified(version, this.config.update.keys),
            {
              type: "start",
              options,
              logLevel: this.logLevel,
            },
          );
    this.runners.add(runner);
    if (this.stopping.signal.aborted) await runner.stop(0);
    return runner;
  }

  /** Passes over a stored release that cannot be used. The installed version is the last resort. */
  private async startFirstOf(
    [version = VERSION, ...others]: readonly (string | undefined)[],
    token: string | undefined,
  ): Promise<Runner> {
    return this.start(version, token).catch(async (error: unknown) => {
      if (version === VERSION) throw error;
      const runner = await this.startFirstOf(others, token);
      this.cluster.report({
        outcome: error instanceof RefusedRelease ? "refused" : "failed",
        from_version: runner.version,
        to_version: version,
        error: messageOf(error),
      });
      return runner;
    });
  }

  private faultOf(trial: Runner): Promise<string | undefined> {
    const { healthTimeout } = this.config.update;
    const late = `it was not ready in ${formatDuration(healthTimeout)}`;
    const unref = { ref: false };
    return Promise.race([
      trial.failed.then(({ error }) => messageOf(error).replace(`release ${trial.version}`, "it")),
      Promise.race([trial.ready, sleep(healthTimeout, late, unref)]).then(
        (fault) => fault ?? sleep(OVERLAP, undefined, unref),
      ),
    ]);
  }

  private adopt(runner: Runner): void {
    const started = performance.now();
    this.current = runner;
    // A version that cannot open a tunnel is the one most in need of an update.
    const patience = sleep(this.config.update.healthTimeout, undefined, { ref: false });
    void Promise.race([runner.ready, patience]).then(() => this.checker.checkNow());
    void runner.failed.then((failure) => {
      const isOnProbation = performance.now() - started < PROBATION;
      this.turns
        .run("", async () => {
          if (runner !== this.current || this.stopping.signal.aborted) return;
          if (!failure.isCrash || !isOnProbation) throw failure.error;
          await this.rollBack(runner, failure.error);
        })
        .catch((error: unknown) => this.giveUp?.(error));
    });
  }

  private async rollBack(crashed: Runner, error: unknown): Promise<void> {
    this.runners.delete(crashed);
    const restored = await this.startFirstOf([this.versions.previous], "");
    this.versions = { active: restored.version };
    await this.markFailed(crashed.version, error);
    this.adopt(restored);
  }

  private async retire(runner: Runner, graceMs: number): Promise<void> {
    await runner.stop(graceMs);
    this.runners.delete(runner);
    this.logger.info({ version: runner.version }, "a version that is not in use has stopped");
    // The servers list the version of the last report, once they have seen the other's tunnels close.
    await sleep(SECOND, undefined, { ref: false });
    this.current.announce();
  }

  /** It counts at once, even if it cannot be written. */
  private async remember(versions: AgentVersions): Promise<void> {
    this.versions = versions;
    await saveVersions(this.options.dataDir, versions).catch((err: unknown) =>
      this.logger.error({ err }, "cannot store which version the agent runs"),
    );
  }
}
