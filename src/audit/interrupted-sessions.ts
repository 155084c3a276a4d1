import type { Position } from "./log/files.js";
import type { AuditLog, SessionFields } from "./log.js";
import type { LogReader } from "./worker/reader.js";

/** Records the end of each session that a crash left open in this part of the log. */
export async function endInterruptedSessions(
  log: AuditLog,
  reader: LogReader,
  part: { after: Position; before: Position },
): Promise<void> {
  for (const { start, last } of await reader.run("unfinishedSessions", part)) {
    log.session(start as unknown as SessionFields, last.ei + 1).event({
      event: "db.session.end",
      reason: "the server stopped unexpectedly",
      session_start: start.time,
      session_stop: last.time,
    });
  }
}
