import { formatDuration, SECOND } from "../../common/duration.js";
import type { SessionSummary } from "../../contract/audit.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { integerBetween } from "../lib/flags.js";
import { formatTime, note, print, printList, warn, type Format } from "../lib/output.js";
import { addSessionFlags, addTimeFlags, filterOf, type FilterFlags } from "./filter-flags.js";

const PAGE = 1000;

export function addSessionCommands(program: Command): void {
  addRecordings(program);
  const group = program.command("sessions").description("List and end live sessions");

  group
    .command("ls")
    .description("List live sessions, newest first")
    .formats()
    .examples("postern sessions ls")
    .apiAction(async (api, { format }: { format: Format }) => {
      const { sessions, warning } = await api.call("GET /v1/sessions");
      await printSessions(format, sessions);
      if (warning !== undefined) warn(warning);
    });

  group
    .command("kill")
    .description("End a live session and cancel its statement")
    .argument("<sid>", "the session, from `sessions ls`")
    .option("--reason <text>", "shown to the person, and recorded")
    .examples('postern sessions kill SID --reason "blocks the migration"')
    .apiAction(async (api, sid: string, { reason }: { reason?: string }) => {
      await api.call("DELETE /v1/sessions/:sid", { sid, reason });
      print(`Session ${sid} has been ended. To keep its user out, use: postern lock --user NAME`);
    });
}

function addRecordings(program: Command): void {
  const command = program
    .command("recordings")
    .description("List recorded sessions")
    .command("ls")
    .description("List sessions by their start, newest first");
  addTimeFlags(addSessionFlags(command))
    .option("-n, --limit <count>", "at most this many", integerBetween(1, 100_000), 50)
    .formats()
    .examples("postern recordings ls --user alice --from 7d")
    .action(async (flags: FilterFlags & { limit: number; format: Format }) => {
      const filter = filterOf(flags);
      const api = await connectApi(command);
      const found: SessionSummary[] = [];
      let cursor: string | undefined;
      // One more than is shown, to know whether there are more.
      do {
        const query = { ...filter, cursor, limit: Math.min(PAGE, flags.limit + 1 - found.length) };
        const page = await api.call("GET /v1/recordings", query);
        found.push(...page.sessions);
        cursor = page.next;
      } while (cursor !== undefined && found.length <= flags.limit);

      await printSessions(flags.format, found.slice(0, flags.limit));
      if (found.length > flags.limit)
        note(`These are the newest ${flags.limit}. For more, raise --limit.`);
    });
}

function printSessions(format: Format, sessions: readonly SessionSummary[]): Promise<void> {
  return printList(
    format,
    sessions,
    ["Session", "User", "Database", "Name", "Account", "From", "Started", "Length", "Statements"],
    (session) => [
      session.sid,
      session.user,
      session.db_service,
      session.db_name,
      session.db_user,
      session.remote_address + (session.access_through === "webui" ? " (web)" : ""),
      formatTime(session.started),
      lengthOf(session),
      session.statements ?? "",
    ],
  );
}

function lengthOf({ started, ended, live, ending }: SessionSummary): string {
  if (ending) return "ending";
  if (ended === undefined) return live ? "live" : "unknown";
  const length = Date.parse(ended) - Date.parse(started);
  return formatDuration(length < SECOND ? length : Math.round(length / SECOND) * SECOND);
}
