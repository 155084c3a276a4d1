import {
  UNANSWERED,
  type SessionRecorder,
  type StatementResult,
} from "../../audit/session-recorder.js";
import type { PosternError } from "../../common/errors.js";
import type { Execution } from "./request.js";

/** Hears of each result, for metrics. It is on the hot path. */
export interface StatementObserver {
  statement(outcome: StatementResult["outcome"], durationMs: number): void;
}

type Ending = Omit<StatementResult, "queryEi" | "durationMs" | "copy" | "queryText">;

/** Puts each statement's outcome on record, beside the event of its query. */
export class Results {
  private lastAt = 0;

  constructor(
    private readonly recorder: SessionRecorder,
    private readonly observer: StatementObserver | undefined,
  ) {}

  completed(execution: Execution, commandTag?: string): void {
    if (commandTag === "ROLLBACK" && execution.sql?.asksToCommit(execution.results)) {
      const error = "the transaction had failed, so it was rolled back";
      this.record(execution, { outcome: "rolled_back", commandTag, error });
    } else {
      this.record(execution, { outcome: "ok", commandTag, rows: rowsOf(execution, commandTag) });
    }
  }

  suspended(execution: Execution): void {
    const now = performance.now();
    execution.spentMs += now - Math.max(execution.since, this.lastAt);
    execution.suspended = true;
    this.lastAt = now;
  }

  failed(execution: Execution, sqlstate: string, error: string): void {
    this.record(execution, { outcome: "error", sqlstate, error });
  }

  refused(execution: Execution, { sqlstate, message }: PosternError): void {
    this.record(execution, { outcome: "not_run", sqlstate, error: message });
  }

  skipped(execution: Execution): void {
    if (execution.results > 0 || execution.suspended) return;
    this.record(execution, { outcome: "not_run", error: "not run: an earlier message failed" });
  }

  /** A portal is gone without having run to its end. */
  abandoned(execution: Execution): void {
    if (execution.results > 0) return;
    // It has not run since its last Execute, and the statement that is running did not wait for it.
    const lastAt = this.lastAt;
    execution.since = performance.now();
    if (execution.suspended) this.completed(execution);
    else this.record(execution, { outcome: "not_run", error: "not run: bound but never executed" });
    this.lastAt = lastAt;
  }

  unknown(execution: Execution): void {
    this.record(execution, UNANSWERED);
  }

  private record(execution: Execution, ending: Ending): void {
    const now = performance.now();
    // In a pipeline a statement cannot start before the one ahead of it has ended.
    const since = Math.max(execution.since, this.lastAt) - execution.spentMs;
    this.recorder.result({
      queryEi: execution.ei,
      outcome: ending.outcome,
      durationMs: now - since,
      commandTag: ending.commandTag,
      rows: ending.rows,
      sqlstate: ending.sqlstate,
      error: ending.error,
      copy: execution.copy,
      queryText: execution.sql?.text,
    });
    this.observer?.statement(ending.outcome, now - since);
    this.lastAt = now;
    execution.results++;
    execution.rows = 0;
    execution.copy = undefined;
    execution.suspended = false;
    execution.spentMs = 0;
  }
}

/** A resumed Execute's tag counts only its last part, and some tags, such as SHOW, count nothing. */
function rowsOf(execution: Execution, commandTag = ""): number | undefined {
  const inTag = parseInt(commandTag.slice(commandTag.lastIndexOf(" ") + 1));
  if (execution.suspended) return execution.rows;
  return Number.isNaN(inTag) ? execution.rows || undefined : inTag;
}
