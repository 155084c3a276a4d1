import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../common/duration.js";
import { toPosternError } from "../common/errors.js";
import type { DatabaseHealth } from "../contract/databases.js";
import type { Database } from "../resources/kinds.js";

const FRESH_FOR = 30 * SECOND;
const WAIT_FOR_FIRST_RESULT = SECOND / 4;
const WAIT_FOR_CERTIFICATES = 2 * SECOND;
const PROBES_AT_ONCE = 8;
const PROBES_PER_LISTING = 100;

interface Entry {
  health: DatabaseHealth;
  /** Its fingerprint. */
  certificate?: string;
  freshUntil: number;
  tunnels: readonly object[];
}

/** Whether databases can be reached. Only a listing starts probes, so an idle server dials nothing. */
export class HealthChecks {
  // By object: a changed resource is a new one, and starts afresh.
  private readonly entries = new WeakMap<Database, Entry>();
  private probing = 0;

  constructor(
    private readonly probe: (database: Database) => Promise<string>,
    private readonly stopping: AbortSignal,
    /** What was found through agents holds only while their tunnels stay the same. */
    private readonly tunnelsTo: (database: Database) => readonly object[],
  ) {}

  /** Answers with what is known. A short list first waits a moment for the probes that it starts. */
  async of(
    databases: readonly Database[],
    wait = databases.length > PROBES_PER_LISTING ? 0 : WAIT_FOR_FIRST_RESULT,
  ): Promise<DatabaseHealth[]> {
    for (const database of databases) this.forgetIfRerouted(database);
    const due = databases
      .filter((database) => this.freshUntil(database) <= Date.now())
      .sort((a, b) => this.freshUntil(a) - this.freshUntil(b))
      .slice(0, PROBES_PER_LISTING);
    const workers = Math.min(due.length, PROBES_AT_ONCE - this.probing);
    await Promise.race([
      Promise.all(Array.from({ length: workers }, () => this.work(due))),
      sleep(wait, undefined, {
        ref: false,
      }),
    ]);
    return databases.map((database) => this.entries.get(database)?.health ?? { status: "unknown" });
  }

  /** Those of the others that are known to show the same certificate as this one. */
  async withCertificateOf(database: Database, others: readonly Database[]): Promise<Database[]> {
    await this.of([database, ...others], WAIT_FOR_CERTIFICATES);
    const own = this.entries.get(database)?.certificate;
    return own ? others.filter((each) => this.entries.get(each)?.certificate === own) : [];
  }

  private forgetIfRerouted(database: Database): void {
    const before = this.entries.get(database)?.tunnels;
    if (before === undefined) return;
    const now = this.tunnelsTo(database);
    if (now.length !== before.length || now.some((tunnel, index) => tunnel !== before[index])) {
      this.entries.delete(database);
    }
  }

  private freshUntil(database: Database): number {
    return this.entries.get(database)?.freshUntil ?? 0;
  }

  private async work(due: Database[]): Promise<void> {
    this.probing++;
    for (let database = due.shift(); database && !this.stopping.aborted; database = due.shift()) {
      if (this.freshUntil(database) > Date.now()) continue;
      const entry: Entry = this.entries.get(database) ?? {
        health: { status: "unknown" },
        freshUntil: 0,
        tunnels: this.tunnelsTo(database),
      };
      entry.freshUntil = Infinity;
      this.entries.set(database, entry);
      const outcome = await this.probe(database).then(
        (certificate): DatabaseHealth => {
          entry.certificate = certificate;
          return { status: "healthy" };
        },
        (error: unknown): DatabaseHealth => ({
          status: "unhealthy",
          message: toPosternError(error).message,
        }),
      );
      entry.health = { ...outcome, checked: new Date().toISOString() };
      entry.freshUntil = Date.now() + FRESH_FOR;
    }
    this.probing--;
  }
}
