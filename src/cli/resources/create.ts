import { Option } from "commander";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import type { Format } from "../lib/output.js";
import { printOutcome } from "./outcome.js";

interface Flags {
  force?: boolean;
  dryRun?: boolean;
  format: Format;
}

export function addCreate(program: Command): void {
  program
    .command("create")
    .description("create resources from YAML or JSON files, all or nothing")
    .argument("[paths...]", "files or folders; - or nothing for standard input")
    .option("-f, --force", "also replace resources that exist")
    .option("--dry-run", "change nothing; show the diff and who would gain or lose access")
    .addOption(
      new Option("--format <format>", "output format").choices(["text", "json"]).default("text"),
    )
    .examples("postern create role.yaml", "postern create -f --dry-run policy/")
    .action(create);
}

async function create(paths: string[], flags: Flags, command: Command): Promise<void> {
  if (paths.length === 0 && process.stdin.isTTY) {
    throw usageError("no file was given", "Name a file or a folder, or pipe resources in.");
  }
  const { asUpload, readResourceFiles } = await import("./files.js");
  const files = await readResourceFiles(paths.length === 0 ? ["-"] : paths);
  const input = { files: files.map(asUpload), replace: flags.force, dry_run: flags.dryRun };
  const api = await connectApi(command);
  await printOutcome(await api.call("POST /v1/resources", input), flags.format);
}
