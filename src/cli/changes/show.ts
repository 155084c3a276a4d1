import type { Command } from "commander";
import type { JournalChange } from "../../contract/changes.js";
import { examples, formatOption, type Format } from "../flags.js";
import { formatTime, print, printAs, printFields } from "../output.js";
import { printResource } from "../resources/outcome.js";

export function registerShow(changes: Command): void {
  changes
    .command("show")
    .description("show a change's diffs, without secrets")
    .argument("<id>", "from changes ls")
    .addOption(formatOption())
    .addHelpText("after", examples("postern changes show 12"))
    .action(show);
}

async function show(id: string, { format }: { format: Format }, command: Command): Promise<void> {
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  const change = await api.request<JournalChange>("GET", `/v1/changes/${encodeURIComponent(id)}`);
  await printAs(format, change, () => {
    printFields([
      ["Change", change.id],
      ["Time", formatTime(change.time)],
      ["By", change.actor],
      ["Status", change.status.replace("_", " ")],
      ["Reverts", change.reverts],
      ["Reverted by", change.reverted_by.join(", ")],
      ["Kept until", formatTime(change.expires)],
    ]);
    print("");
    for (const resource of change.resources) printResource(resource, "was");
  });
}
