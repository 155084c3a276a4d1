import isOlder from "semver/functions/lt.js";
import { MINUTE } from "../../common/duration.js";
import { messageOf } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import { own } from "../../common/own.js";
import { VERSION } from "../../common/package.js";
import { Turns } from "../../common/turns.js";
import { parseVersion } from "../../common/version.js";
import { mirrorSource } from "../../updates/download.js";
import { BrokenRelease, type FetchedReleases } from "../../updates/fetched-releases.js";
import { RefusedRelease } from "../../updates/release.js";
import { isOpen } from "../../updates/window.js";
import type { AgentConfig } from "../config.js";
import type { ClusterContact } from "./cluster-contact.js";
import type { AgentVersions } from "./versions.js";

/** What the checker needs of the supervisor. */
interface UpdatedAgent {
  readonly config: AgentConfig;
  readonly versions: AgentVersions;
  readonly releases: FetchedReleases;
  readonly cluster: ClusterContact;
  swapTo(version: string): Promise<void>;
  markFailed(version: string, error: unknown): Promise<void>;
  forgetFailure(): Promise<void>;
}

/** Asks the cluster now and then which version is due, and decides whether to change to it. */
export class UpdateChecker {
  private readonly turns = new Turns();
  private timer: NodeJS.Timeout | undefined;
  private lastSaid = "";
  /** Its window is still to open. */
  private waiting: string | undefined;

  constructor(
    private readonly agent: UpdatedAgent,
    private readonly stopping: AbortSignal,
    private readonly logger: Logger,
  ) {}

  checkNow(): void {
    void this.turns.run("", async () => {
      clearTimeout(this.timer);
      if (this.stopping.aborted) return;
      await this.check().catch((error: unknown) => {
        const level = this.stopping.aborted ? "debug" : "warn";
        this.say(level, { cause: messageOf(error) }, "cannot check for updates");
      });
      const { checkInterval } = this.agent.config.update;
      // A window can be shorter than the interval.
      const pause = this.waiting ? Math.min(checkInterval, MINUTE) : checkInterval;
      this.timer = setTimeout(() => this.checkNow(), pause).unref();
    });
  }

  private async check(): Promise<void> {
    const target = await this.dueVersion();
    const isStaged = target === this.waiting;
    this.waiting = undefined;
    if (target === undefined) return;
    try {
      if (!isStaged) await this.stage(target);
      const { window } = this.agent.config.update;
      if (window === undefined || isOpen(window, new Date())) {
        await this.agent.swapTo(target);
      } else {
        this.waiting = target;
        this.say("info", { target }, "an update is staged, and waits for the maintenance window");
      }
    } catch (error) {
      if (!this.stopping.aborted) await this.reportFailure(target, error);
    }
    const { active, previous } = this.agent.versions;
    await this.agent.releases.keepOnly([active, previous, this.waiting]);
  }

  private async dueVersion(): Promise<string | undefined> {
    const { cluster } = this.agent;
    const { auto_update: offer } = await cluster.find();
    await cluster.sendReports();
    if (!offer.agent_auto_update) return undefined;
    const { channel, autoApply } = this.agent.config.update;
    const wish = own(offer.agent_channels, channel);
    const target = wish && parseVersion(wish.target_version);
    const { active, failed } = this.agent.versions;
    if (target !== failed) await this.agent.forgetFailure();
    const facts = { channel, version: active, target };
    if (target === undefined) {
      this.say("warn", facts, "the cluster has no target for this channel");
    } else if (target === active) {
      this.say("debug", facts, "up to date");
    } else if (target === failed) {
      this.say("warn", facts, "the target failed its health check; SIGHUP tries it again");
    } else if (isOlder(target, active) && wish?.allow_downgrade !== true) {
      this.say("warn", facts, "the target is older, and no administrator has forced the downgrade");
    } else if (!autoApply) {
      this.say("info", facts, "an update is available, and auto_apply is off");
    } else {
      return target;
    }
    return undefined;
  }

  private async stage(version: string): Promise<void> {
    if (version === VERSION) return;
    const { keys, mirror } = this.agent.config.update;
    const source = mirror === undefined ? await this.agent.cluster.source() : mirrorSource(mirror);
    await this.agent.releases.obtain(version, { source, keys, signal: this.stopping });
  }

  private async reportFailure(target: string, error: unknown): Promise<void> {
    if (error instanceof BrokenRelease) return this.agent.markFailed(target, error);
    const outcome = error instanceof RefusedRelease ? "refused" : "failed";
    // It is tried at each check, and recorded once. A download breaks off somewhere else each time.
    if (!this.isNews([outcome, target, outcome === "refused" && messageOf(error)])) return;
    const versions = { from_version: this.agent.versions.active, to_version: target };
    this.agent.cluster.report({ outcome, ...versions, error: messageOf(error) });
  }

  private say(level: "debug" | "info" | "warn", facts: object, message: string): void {
    if (this.isNews([facts, message])) this.logger[level](facts, message);
  }

  private isNews(what: unknown): boolean {
    const before = this.lastSaid;
    this.lastSaid = JSON.stringify(what);
    return this.lastSaid !== before;
  }
}
