import type { Command } from "commander";
import { PosternError } from "../../common/errors.js";
import type { RevertOutcome, RevertRequest } from "../../contract/changes.js";
import { commaList, examples, formatOption, type Format } from "../flags.js";
import { printOutcome } from "../resources/outcome.js";

export function registerRevert(changes: Command): void {
  changes
    .command("revert")
    .description("undo a change, leaving alone what has changed since")
    .argument("<id>", "from changes ls")
    .option("--preview", "change nothing; show the diff and who would gain or lose access")
    .option("--only <resources>", "revert only these: KIND or KIND/NAME", commaList)
    .option("--force", "also overwrite what has changed since")
    .addOption(formatOption(["text", "json"]))
    .addHelpText(
      "after",
      examples("postern changes revert 12 --preview", "postern changes revert 12 --only role/dev"),
    )
    .action(revert);
}

async function revert(
  id: string,
  options: RevertRequest & { format: Format },
  command: Command,
): Promise<void> {
  const { preview, only, force } = options;
  if (only?.length === 0)
    throw new PosternError("usage", "--only names nothing", "Write it like --only role/dev.");
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  const outcome = await api.request<RevertOutcome>(
    "POST",
    `/v1/changes/${encodeURIComponent(id)}/revert`,
    {
      body: { preview, only, force },
    },
  );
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
