import type { Command } from "commander";
import { formatDuration, SECOND } from "../../common/duration.js";
import type { SessionList, SessionSummary } from "../../contract/audit.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, integerBetween, type Format } from "../flags.js";
import { formatTime, note, printAs, printTable } from "../output.js";
import { addSessionFlags, addTimeFlags, filterOf, type FilterFlags } from "./filter-flags.js";

const PAGE = 1000;

export function registerRecordings(program: Command): void {
  const command = program
    .command("recordings")
    .description("List recorded sessions")
    .command("ls")
    .description("List sessions by their start, newest first");
  addTimeFlags(addSessionFlags(command))
    .option("-n, --limit <count>", "at most this many", integerBetween(1, 100_000), 50)
    .addOption(formatOption())
    .addHelpText("after", examples("postern recordings ls --user alice --from 7d"))
    .action(async (flags: FilterFlags & { limit: number; format: Format }) => {
      const filter = filterOf(flags);
      const api = await connectApi(command);
      const found: SessionSummary[] = [];
      let cursor: string | undefined;
      // One more than is shown, to know whether there are more.
      do {
        const query = { ...filter, cursor, limit: Math.min(PAGE, flags.limit + 1 - found.length) };
        const page = await api.request<SessionList>("GET", "/v1/recordings", { query });
        found.push(...page.sessions);
        cursor = page.next;
      } while (cursor !== undefined && found.length <= flags.limit);

      const sessions = found.slice(0, flags.limit);
      await printAs(flags.format, sessions, () => printSessions(sessions));
      if (found.length > flags.limit)
        note(`These are the newest ${flags.limit}. For more, raise --limit.`);
    });
}

export function printSessions(sessions: readonly SessionSummary[]): Promise<void> {
  return printTable(
    ["Session", "User", "Database", "Name", "Account", "From", "Started", "Length", "Statements"],
    sessions.map((session) => [
      session.sid,
      session.user,
      session.db_service,
      session.db_name,
      session.db_user,
      session.remote_address + (session.access_through === "webui" ? " (web)" : ""),
      formatTime(session.started),
      lengthOf(session),
      session.statements ?? "",
    ]),
  );
}

function lengthOf({ started, ended, live }: SessionSummary): string {
  if (ended === undefined) return live ? "live" : "unknown";
  const length = Date.parse(ended) - Date.parse(started);
  return formatDuration(length < SECOND ? length : Math.round(length / SECOND) * SECOND);
}
