import type { SessionRecorder, StatementResult } from "../../audit/session-recorder.js";
import type { PosternError } from "../../common/errors.js";
import type { ProxyObserver } from "../observer.js";
import type { Run } from "./request.js";

type Outcome = Omit<StatementResult, "queryEi" | "durationMs" | "copy" | "queryText">;

/** Puts each statement's outcome on record, beside the event of its query. */
export class Results {
  readonly #recorder: SessionRecorder;
  readonly #observer: ProxyObserver | undefined;
  #lastAt = 0;

  constructor(recorder: SessionRecorder, observer: ProxyObserver | undefined) {
    this.#recorder = recorder;
    this.#observer = observer;
  }

  completed(run: Run, commandTag?: string): void {
    if (commandTag === "ROLLBACK" && run.source?.asksToCommit(run.results)) {
      const error = "the transaction had failed, so it was rolled back";
      this.#record(run, { outcome: "rolled_back", commandTag, error });
    } else {
      this.#record(run, { outcome: "ok", commandTag, rows: rowsOf(run, commandTag) });
    }
  }

  suspended(run: Run): void {
    const now = performance.now();
    run.spentMs += now - Math.max(run.since, this.#lastAt);
    run.suspended = true;
    this.#lastAt = now;
  }

  failed(run: Run, sqlstate: string, error: string): void {
    this.#record(run, { outcome: "error", sqlstate, error });
  }

  refused(run: Run, { sqlstate, message }: PosternError): void {
    this.#record(run, { outcome: "not_run", sqlstate, error: message });
  }

  skipped(run: Run): void {
    if (run.results > 0 || run.suspended) return;
    this.#record(run, { outcome: "not_run", error: "not run: an earlier message failed" });
  }

  /** A portal is gone without having run to its end. */
  abandoned(run: Run): void {
    if (run.results > 0) return;
    // It has not run since its last Execute, and the statement that is running did not wait for it.
    const lastAt = this.#lastAt;
    run.since = performance.now();
    if (run.suspended) this.completed(run);
    else this.#record(run, { outcome: "not_run", error: "not run: bound but never executed" });
    this.#lastAt = lastAt;
  }

  unknown(run: Run): void {
    this.#record(run, {
      outcome: "unknown",
      error: "the session ended before the database answered",
    });
  }

  #record(run: Run, outcome: Outcome): void {
    const now = performance.now();
    // In a pipeline a statement cannot start before the one ahead of it has ended.
    const since = Math.max(run.since, this.#lastAt) - run.spentMs;
    this.#recorder.result({
      queryEi: run.ei,
      outcome: outcome.outcome,
      durationMs: now - since,
      commandTag: outcome.commandTag,
      rows: outcome.rows,
      sqlstate: outcome.sqlstate,
      error: outcome.error,
      copy: run.copy,
      queryText: run.source?.text,
    });
    this.#observer?.statement(outcome.outcome, now - since);
    this.#lastAt = now;
    run.results++;
    run.rows = 0;
    run.copy = undefined;
    run.suspended = false;
    run.spentMs = 0;
  }
}

/** A resumed Execute's tag counts only its last part, and some tags, such as SHOW, count nothing. */
function rowsOf(run: Run, commandTag = ""): number | undefined {
  const inTag = parseInt(commandTag.slice(commandTag.lastIndexOf(" ") + 1));
  if (run.suspended) return run.rows;
  return Number.isNaN(inTag) ? run.rows || undefined : inTag;
}
