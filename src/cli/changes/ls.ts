import type { Command } from "commander";
import type { JournalChange, JournalChanges } from "../../contract/changes.js";
import { examples, formatOption, type Format } from "../flags.js";
import { formatTime, printAs, printTable, write } from "../output.js";

const RESOURCES_SHOWN = 3;

export function registerLs(changes: Command): void {
  changes
    .command("ls")
    .description("list the changes, newest first")
    .addOption(formatOption(["text", "json", "yaml", "csv"]))
    .addHelpText(
      "after",
      examples("postern changes ls", "postern changes ls --format csv > changes.csv"),
    )
    .action(list);
}

async function list({ format }: { format: Format | "csv" }, command: Command): Promise<void> {
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  if (format === "csv") {
    for await (const chunk of await api.open("GET", "/v1/changes.csv"))
      await write(chunk as Buffer);
    return;
  }
  const { changes } = await api.request<JournalChanges>("GET", "/v1/changes");
  await printAs(format, changes, () =>
    printTable(["ID", "Time", "By", "Status", "Resources"], changes.map(toRow)),
  );
}

function toRow({ id, time, actor, status, reverts, resources }: JournalChange): string[] {
  const shown = resources
    .slice(0, RESOURCES_SHOWN)
    .map(({ action, kind, name }) => `${action} ${kind}/${name}`);
  if (resources.length > shown.length) shown.push(`${resources.length - shown.length} more`);
  const origin = reverts === undefined ? "" : ` (revert of ${reverts})`;
  return [id, formatTime(time), actor, status.replace("_", " "), shown.join(", ") + origin];
}
