import type { Command } from "commander";
import { PosternError } from "../../common/errors.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, integerBetween } from "../flags.js";
import { printEvents } from "./event-stream.js";
import { warnOfEmptyFilter } from "./filter-check.js";
import { addEventFlags, filterOf, type FilterFlags } from "./filter-flags.js";

interface Flags extends FilterFlags {
  format: "text" | "json";
  lines: number;
}

export function registerTail(audit: Command): void {
  const command = audit.command("tail").description("Print events as they happen");
  addEventFlags(command)
    .option("-n, --lines <count>", "begin with this many past events", integerBetween(0, 1e9), 10)
    .addOption(formatOption(["text", "json"]))
    .addHelpText(
      "after",
      examples("postern audit tail", "postern audit tail --db orders --outcome failed -n 0"),
    )
    .action(async (flags: Flags) => {
      await warnOfEmptyFilter(flags);
      const query = { ...filterOf(flags), last: flags.lines };
      await printEvents(await connectApi(command), "/v1/audit/tail", query, flags.format);
      throw new PosternError(
        "shutting_down",
        "the server is stopping",
        "Run the command again when it is back.",
      );
    });
}
