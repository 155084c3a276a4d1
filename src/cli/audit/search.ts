import type { Command } from "commander";
import { connectApi } from "../connect.js";
import { examples, formatOption, integerBetween } from "../flags.js";
import { note } from "../output.js";
import { printEvents } from "./event-stream.js";
import { warnOfEmptyFilter } from "./filter-check.js";
import { addEventFlags, addTimeFlags, filterOf, type FilterFlags } from "./filter-flags.js";

interface Flags extends FilterFlags {
  format: "text" | "json" | "csv";
  limit?: number;
}

export function registerSearch(audit: Command): void {
  const command = audit.command("search").description("Print matching events, oldest first");
  addTimeFlags(addEventFlags(command))
    .option("-n, --limit <count>", "only the newest so many", integerBetween(1, 1e9))
    .addOption(formatOption(["text", "json", "csv"]))
    .addHelpText(
      "after",
      examples(
        "postern audit search --user alice --from 24h",
        "postern audit search --grep salary --type db.session.query --format json",
        "postern audit search --outcome failed --from 2030-01-01 --to 2030-01-31 --format csv",
      ),
    )
    .action(async (flags: Flags) => {
      const { format, limit } = flags;
      await warnOfEmptyFilter(flags);
      const query = { ...filterOf(flags), last: limit, format: format === "csv" ? "csv" : "jsonl" };
      const any = await printEvents(await connectApi(command), "/v1/audit/export", query, format);
      if (!any && format === "text") note("No event that your roles reach matches.");
    });
}
