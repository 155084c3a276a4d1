import { PosternError } from "../../common/errors.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { integerBetween } from "../lib/flags.js";
import { note } from "../lib/output.js";
import { printEvents } from "./event-stream.js";
import { warnOfEmptyFilter } from "./filter-check.js";
import { addEventFlags, addTimeFlags, filterOf, type FilterFlags } from "./filter-flags.js";
import { addAuditStatus } from "./status.js";
import { addVerify } from "./verify.js";

export function addAuditCommands(program: Command): void {
  const audit = program.command("audit").description("Search, follow and verify the audit log");
  addSearch(audit);
  addTail(audit);
  addVerify(audit);
  addAuditStatus(audit);
}

function addSearch(audit: Command): void {
  const command = audit.command("search").description("Print matching events, oldest first");
  addTimeFlags(addEventFlags(command))
    .option("-n, --limit <count>", "only the newest so many", integerBetween(1, 1e9))
    .formats("text", "json", "csv")
    .examples(
      "postern audit search --user alice --from 24h",
      "postern audit search --grep salary --type db.session.query --format json",
      "postern audit search --outcome failed --from 2030-01-01 --to 2030-01-31 --format csv",
    )
    .action(async (flags: FilterFlags & { format: "text" | "json" | "csv"; limit?: number }) => {
      const { format, limit } = flags;
      await warnOfEmptyFilter(flags);
      const sent = format === "csv" ? format : "jsonl";
      const query = { ...filterOf(flags), last: limit, format: sent } as const;
      const api = await connectApi(command);
      const any = await printEvents(api, "GET /v1/audit/export", query, format);
      if (!any && format === "text") note("No event that your roles reach matches.");
    });
}

function addTail(audit: Command): void {
  const command = audit.command("tail").description("Print events as they happen");
  addEventFlags(command)
    .option("-n, --lines <count>", "begin with this many past events", integerBetween(0, 1e9), 10)
    .formats("text", "json")
    .examples("postern audit tail", "postern audit tail --db orders --outcome failed -n 0")
    .action(async (flags: FilterFlags & { format: "text" | "json"; lines: number }) => {
      await warnOfEmptyFilter(flags);
      const query = { ...filterOf(flags), last: flags.lines };
      await printEvents(await connectApi(command), "GET /v1/audit/tail", query, flags.format);
      throw new PosternError(
        "shutting_down",
        "the server is stopping",
        "Run the command again when it is back.",
      );
    });
}
