import { setMaxListeners } from "node:events";
import { createHash } from "node:crypto";
import { MINUTE, parseDuration } from "../../common/duration.js";
import type { CloudIdentities } from "../../config/cloud-identities.js";
import type { DiscoverySettings } from "../../config/discovery-section.js";
import { causeOf } from "../failures.js";
import { Enrolment } from "./enrolment.js";
import { DISCOVERY, type DiscoveryParts } from "./parts.js";
import { registerDatabases } from "./register.js";
import { survey, type Survey } from "./survey.js";

const POLLS = "discovery_polls";
const POLL_TIME_LIMIT = 15 * MINUTE;

interface Config {
  /** Undefined when there is nothing to discover. */
  readonly discovery: DiscoverySettings | undefined;
  readonly cloud: CloudIdentities;
}

/** Polls the cloud providers at the start, after a reload, and then every `poll_interval`. */
export class Discovery {
  private readonly stopped = new AbortController();
  private readonly enrolment: Enrolment;
  private readonly failing = new Set<string>();
  private polls = Promise.resolve();
  private listing: AbortController | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly parts: DiscoveryParts,
    private readonly config: () => Config,
  ) {
    setMaxListeners(0, this.stopped.signal);
    this.enrolment = new Enrolment(parts, this.stopped.signal);
  }

  /** For the start and for a reload. A poll that is under way with the old config is given up. */
  restart(): void {
    this.listing?.abort();
    this.pollNext();
  }

  async stop(): Promise<void> {
    this.stopped.abort();
    this.listing?.abort();
    await this.polls;
    clearTimeout(this.timer);
    await this.enrolment.settled();
  }

  private pollNext(): void {
    this.polls = this.polls.then(async () => {
      const { discovery: settings, cloud } = this.config();
      clearTimeout(this.timer);
      if (settings === undefined || this.isOutdated(settings)) return this.enrolment.offer([]);
      const interval = parseDuration(settings.poll_interval);
      try {
        const isOurTurn = await this.takeTurn(settings, interval);
        if (isOurTurn && !this.isOutdated(settings)) await this.poll(settings, cloud);
      } catch (error) {
        this.parts.logger.warn({ cause: causeOf(error) }, "a poll for discovery failed");
      }
      this.timer = setTimeout(() => this.pollNext(), interval).unref();
    });
  }

  private isOutdated(settings: DiscoverySettings): boolean {
    return this.stopped.signal.aborted || settings !== this.config().discovery;
  }

  /** Of the servers with the same settings, one polls for as long as it lives. */
  private takeTurn(settings: DiscoverySettings, interval: number): Promise<boolean> {
    const { store, servers } = this.parts;
    const key = createHash("sha256").update(JSON.stringify(settings)).digest("hex");
    return servers.exclusively("discovery", async () => {
      const poller = (await store.get<{ server: string }>(POLLS, key))?.value.server;
      if (poller !== servers.id && servers.list().some(({ id }) => id === poller)) return false;
      const expires = new Date(Date.now() + POLL_TIME_LIMIT + 2 * interval);
      await store.commit([{ collection: POLLS, key, value: { server: servers.id }, expires }]);
      return true;
    });
  }

  private async poll(settings: DiscoverySettings, cloud: CloudIdentities): Promise<void> {
    const cut = (this.listing = new AbortController());
    const timeLimit = setTimeout(() => cut.abort(), POLL_TIME_LIMIT);
    const found = await survey(settings, cloud, cut.signal).finally(() => clearTimeout(timeLimit));
    if (this.isOutdated(settings)) return;
    await registerDatabases(this.parts, found, settings.discovery_group);
    await this.reportFailures(found);
    await this.enrolment.offer(found.machines);
    const { databases, machines, failures } = found;
    this.parts.logger.info(
      { databases: databases.length, machines: machines.length, failures: failures.length },
      "polled the cloud providers",
    );
  }

  /** The server's log has each failure. The audit log has the first, and the recovery. */
  private async reportFailures({ failures, listed }: Survey): Promise<void> {
    const { log, logger } = this.parts;
    const event = { event: "discovery.poll", ...DISCOVERY } as const;
    for (const { listing, cause } of failures) {
      const keys = { provider: listing.provider, listing: listing.name };
      logger.warn({ ...keys, cause }, "a listing failed; its databases stay as they are");
      if (this.failing.has(listing.name)) continue;
      this.failing.add(listing.name);
      await log.record({ ...event, ...keys, success: false, error: cause });
    }
    for (const { provider, name } of listed) {
      if (!this.failing.delete(name)) continue;
      await log.record({ ...event, provider, listing: name, success: true });
    }
  }
}
