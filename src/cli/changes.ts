import type { ApiClient } from "../client/api-client.js";
import { PosternError } from "../common/errors.js";
import type { JournalChange, RevertRequest } from "../contract/changes.js";
import type { Command } from "./lib/command.js";
import { connectApi } from "./lib/connect.js";
import { usageError } from "./lib/failure.js";
import { commaList } from "./lib/flags.js";
import {
  formatTime,
  print,
  printAs,
  printFields,
  printList,
  write,
  type Format,
} from "./lib/output.js";
import { printOutcome, printResource } from "./resources/outcome.js";

const RESOURCES_SHOWN = 3;

export function addChangesCommands(program: Command): void {
  const changes = program
    .command("changes")
    .description("see and undo the last seven days' changes to resources");
  changes
    .command("ls")
    .description("list the changes, newest first")
    .formats("text", "json", "yaml", "csv")
    .examples("postern changes ls", "postern changes ls --format csv > changes.csv")
    .apiAction(list);

  changes
    .command("show")
    .description("show a change's diffs, without secrets")
    .argument("<id>", "from changes ls")
    .formats()
    .examples("postern changes show 12")
    .apiAction(show);

  changes
    .command("revert")
    .description("undo a change, leaving alone what has changed since")
    .argument("<id>", "from changes ls")
    .option("--preview", "change nothing; show the diff and who would gain or lose access")
    .option("--only <resources>", "revert only these: KIND or KIND/NAME", commaList)
    .option("--force", "also overwrite what has changed since")
    .formats("text", "json")
    .examples("postern changes revert 12 --preview", "postern changes revert 12 --only role/dev")
    .action(revert);
}

async function list(api: ApiClient, { format }: { format: Format | "csv" }): Promise<void> {
  if (format === "csv") {
    for await (const chunk of await api.open("GET /v1/changes.csv")) await write(chunk as Buffer);
    return;
  }
  const { changes } = await api.call("GET /v1/changes");
  await printList(format, changes, ["ID", "Time", "By", "Status", "Resources"], toRow);
}

function toRow({ id, time, actor, status, reverts, resources }: JournalChange): string[] {
  const shown = resources
    .slice(0, RESOURCES_SHOWN)
    .map(({ action, kind, name }) => `${action} ${kind}/${name}`);
  if (resources.length > shown.length) shown.push(`${resources.length - shown.length} more`);
  const origin = reverts === undefined ? "" : ` (revert of ${reverts})`;
  return [id, formatTime(time), actor, status.replace("_", " "), shown.join(", ") + origin];
}

async function show(api: ApiClient, id: string, { format }: { format: Format }): Promise<void> {
  const change = await api.call("GET /v1/changes/:id", { id });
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

async function revert(
  id: string,
  options: RevertRequest & { format: Format },
  command: Command,
): Promise<void> {
  const { preview, only, force } = options;
  if (only?.length === 0)
    throw usageError("--only names nothing", "Write it like --only role/dev.");
  const api = await connectApi(command);
  const outcome = await api.call("POST /v1/changes/:id/revert", { id, preview, only, force });
  await printOutcome(outcome, options.format);
  if (outcome.dry_run) return;
  const left = outcome.skipped.filter(({ reason }) => reason !== "already_reverted");
  if (outcome.resources.length === 0 || left.length > 0) {
    const extent =
      outcome.resources.length === 0
        ? "nothing was reverted"
        : `change ${id} was reverted only in part`;
    throw new PosternError("conflict", extent, `See the change with: postern changes show ${id}`);
  }
}
