import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Outcome } from "../../audit/events/types.js";
import type { AuditService } from "../../audit/service.js";
import { SECOND } from "../../common/duration.js";
import { VERSION } from "../../common/package.js";
import type { Provisioner } from "../../provision/provisioner.js";
import type { AccessThrough } from "../../proxy/arrival.js";
import type { ProxyObserver, RefusalReason } from "../../proxy/observer.js";
import type { Sessions } from "../../proxy/sessions.js";

const WAYS_IN: readonly AccessThrough[] = ["proxy_service", "webui"];

/** The Prometheus metrics. No label holds a name or a text that a user chose. */
export class Metrics implements ProxyObserver {
  readonly registry = new Registry();
  /** Handed to the counter at each scrape: finding a label costs too much for every statement. */
  readonly #outcomes = new Map<Outcome, number>();

  readonly #started = new Counter({
    name: "postern_sessions_started_total",
    help: "Database sessions that were opened.",
    labelNames: ["access_through"],
    registers: [this.registry],
  });
  readonly #refused = new Counter({
    name: "postern_connections_refused_total",
    help: "Database connections that got no session, by the error's code.",
    labelNames: ["reason"],
    registers: [this.registry],
  });
  readonly #statementSeconds = new Histogram({
    name: "postern_statement_duration_seconds",
    help: "From a statement's arrival to the database's answer.",
    buckets: [0.00025, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 600],
    registers: [this.registry],
  });
  readonly #provisioningSeconds = new Histogram({
    name: "postern_provisioning_duration_seconds",
    help: "The time to activate a person's account and grants.",
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers: [this.registry],
  });

  constructor() {
    const registers = [this.registry];
    collectDefaultMetrics({ register: this.registry });
    new Gauge({
      name: "postern_build_info",
      help: "Always 1, with the version as a label.",
      labelNames: ["version"],
      registers,
    }).set({ version: VERSION }, 1);
    for (const access_through of WAYS_IN) this.#started.inc({ access_through }, 0);

    const outcomes = this.#outcomes;
    new Counter({
      name: "postern_statements_total",
      help: "Statements that have a result on record.",
      labelNames: ["outcome"],
      registers,
      collect(): void {
        for (const [outcome, count] of outcomes) this.inc({ outcome }, count);
        outcomes.clear();
      },
    });
  }

  /** Adds the gauges, which read these services at each scrape. */
  watch(sessions: Sessions, audit: AuditService, provisioner: Provisioner): void {
    const registers = [this.registry];
    new Gauge({
      name: "postern_sessions",
      help: "Database sessions that are open.",
      labelNames: ["access_through"],
      registers,
      collect(): void {
        for (const access_through of WAYS_IN) this.set({ access_through }, 0);
        for (const { accessThrough, ending } of sessions.list())
          if (!ending) this.inc({ access_through: accessThrough });
      },
    });
    new Gauge({
      name: "postern_sessions_ending",
      help: "Closed sessions whose work the database has not confirmed to be over.",
      registers,
      collect(): void {
        this.set(sessions.list().filter(({ ending }) => ending).length);
      },
    });
    new Gauge({
      name: "postern_failed_teardowns",
      help: "Database accounts that keep something which postern could not take back.",
      registers,
      collect(): void {
        this.set(provisioner.failedTeardowns);
      },
    });
    new Gauge({
      name: "postern_audit_writable",
      help: "0 while the audit log cannot be written, and statements are refused.",
      registers,
      collect(): void {
        this.set(audit.log.failure() === undefined ? 1 : 0);
      },
    });
    new Gauge({
      name: "postern_audit_lag_seconds",
      help: "The time since all recorded events were last signed and on disk.",
      registers,
      collect(): void {
        this.set(audit.lagMs / SECOND);
      },
    });
    new Gauge({
      name: "postern_audit_sink_lag_seconds",
      help: "How long a sink has had events waiting for it.",
      labelNames: ["sink"],
      registers,
      collect(): void {
        this.reset();
        for (const [sink, lagMs] of audit.sinks.lagsMs) this.set({ sink }, lagMs / SECOND);
      },
    });
  }

  sessionStarted(accessThrough: AccessThrough): void {
    this.#started.inc({ access_through: accessThrough });
  }

  refused(reason: RefusalReason): void {
    this.#refused.inc({ reason });
  }

  provisioned(durationMs: number): void {
    this.#provisioningSeconds.observe(durationMs / SECOND);
  }

  statement(outcome: Outcome, durationMs: number): void {
    this.#outcomes.set(outcome, (this.#outcomes.get(outcome) ?? 0) + 1);
    if (outcome !== "not_run") this.#statementSeconds.observe(durationMs / SECOND);
  }
}
