import { ApiClient } from "../../client/api-client.js";
import { identityFileCredentials } from "../../client/credentials.js";
import { clusterSource } from "../../client/updates/cluster-source.js";
import { SECOND } from "../../common/duration.js";
import type { Logger } from "../../common/logger.js";
import { Turns } from "../../common/turns.js";
import type { Found, UpdateReport } from "../../contract/updates.js";
import type { ReleaseSource } from "../../updates/download.js";
import { identityPath } from "../identity.js";

const TIME_TO_ANSWER = 30 * SECOND;
const MAX_UNSENT = 100;
const MAX_ERROR_CHARS = 1000;

const LOG_LINES = {
  updated: "updated; the old version drains",
  refused: "refused a release",
  failed: "cannot update",
  rolled_back: "rolled an update back",
};

/** What the updater asks and tells the cluster. It needs no tunnel, and so no working version. */
export class ClusterContact {
  private readonly unsent: UpdateReport[] = [];
  private readonly turns = new Turns();

  constructor(
    private readonly dataDir: string,
    private readonly logger: Logger,
  ) {}

  async find(): Promise<Found> {
    const signal = AbortSignal.timeout(TIME_TO_ANSWER);
    return (await this.api()).call("GET /v1/webapi/find", {}, { signal });
  }

  async source(): Promise<ReleaseSource> {
    return clusterSource((await this.api()).endpoint);
  }

  /** For the agent's own log and the cluster's audit log. */
  report(report: UpdateReport): void {
    const { outcome, ...facts } = report;
    this.logger[outcome === "updated" ? "info" : "warn"](facts, LOG_LINES[outcome]);
    if (this.unsent.length < MAX_UNSENT) {
      this.unsent.push({ ...report, error: report.error?.slice(0, MAX_ERROR_CHARS) });
    }
    void this.sendReports();
  }

  /** Never rejects. What the cluster does not take waits for the next time. */
  sendReports(): Promise<void> {
    return this.turns.run("", async () => {
      try {
        for (const report of [...this.unsent]) {
          const signal = AbortSignal.timeout(TIME_TO_ANSWER);
          await (await this.api()).call("POST /v1/agents/updates", report, { signal });
          this.unsent.shift();
        }
      } catch (err) {
        this.logger.debug({ err }, "cannot tell the cluster of an update");
      }
    });
  }

  /** From the file each time, as whichever version is running renews it. */
  private async api(): Promise<ApiClient> {
    return new ApiClient(await identityFileCredentials(identityPath(this.dataDir), undefined)());
  }
}
