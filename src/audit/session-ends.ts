import type { AuditLog, SessionFields } from "./log.js";
import type { StoredEvent } from "./log/stored-event.js";
import type { LastStatement, Unfinished } from "./search/recordings.js";
import { UNANSWERED, type SessionRecorder } from "./session-recorder.js";

/**
 * What the database has said of a session's last work. `unconfirmed`: there is no way to find out.
 * `left`: the server is stopping, and its next start takes the matter up.
 */
export type EndOutcome = "confirmed" | "unconfirmed" | "left";

/** A session that an earlier process left without an end. */
export interface InterruptedSession {
  readonly start: StoredEvent;
  /** That of its last event. */
  readonly lastTime: string;
  readonly statements: readonly LastStatement[];
  readonly reason: string;
  readonly recorder: SessionRecorder;
}

export type StopInterrupted = (session: InterruptedSession) => Promise<EndOutcome>;

/** The keys of `db.session.end` that say why, and how sure that is. */
export function endKeys(
  reason: string,
  outcome: "confirmed" | "unconfirmed",
): { reason: string; unconfirmed?: true } {
  if (outcome === "confirmed") return { reason };
  const doubt = "the database did not confirm the end, so work may have committed later";
  return { reason: `${reason}; ${doubt}`, unconfirmed: true };
}

/** Has the session's backend stopped, and records its end. False if that is left to the next start. */
export async function endInterruptedSession(
  log: AuditLog,
  { start, last, statements, reason = "the server stopped unexpectedly" }: Unfinished,
  stop: StopInterrupted,
): Promise<boolean> {
  const recorder = log.session(start as unknown as SessionFields, last.ei + 1);
  for (const { ei, time, hasResult } of statements.toReversed()) {
    const durationMs = Date.parse(last.time) - Date.parse(time);
    if (!hasResult) recorder.result({ ...UNANSWERED, queryEi: ei, durationMs });
  }
  const outcome = await stop({ start, lastTime: last.time, statements, reason, recorder });
  if (outcome === "left") return false;
  recorder.event({
    event: "db.session.end",
    ...endKeys(reason, outcome),
    session_start: start.time,
    session_stop: last.time,
  });
  return true;
}
