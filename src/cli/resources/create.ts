import { Option, type Command } from "commander";
import { PosternError } from "../../common/errors.js";
import type { ApplyRequest, ChangeOutcome } from "../../contract/resources.js";
import { examples, type Format } from "../flags.js";
import { printOutcome } from "./outcome.js";

interface Options {
  force?: boolean;
  dryRun?: boolean;
  format: Format;
}

export function registerCreate(program: Command): void {
  program
    .command("create")
    .description("create resources from YAML or JSON files, all or nothing")
    .argument("[paths...]", "files or folders; - or nothing for standard input")
    .option("-f, --force", "also replace resources that exist")
    .option("--dry-run", "change nothing; show the diff and who would gain or lose access")
    .addOption(
      new Option("--format <format>", "output format").choices(["text", "json"]).default("text"),
    )
    .addHelpText(
      "after",
      examples("postern create role.yaml", "postern create -f --dry-run policy/"),
    )
    .action(create);
}

async function create(paths: string[], options: Options, command: Command): Promise<void> {
  if (paths.length === 0 && process.stdin.isTTY) {
    throw new PosternError(
      "usage",
      "no file was given",
      "Name a file or a folder, or pipe resources in.",
    );
  }
  const { readResourceFiles } = await import("./files.js");
  const { connectApi } = await import("../connect.js");
  const files = await readResourceFiles(paths.length === 0 ? ["-"] : paths);
  const body: ApplyRequest = {
    files: files.map(({ name, bytes }) => ({
      name,
      content: Buffer.from(bytes).toString("base64"),
      encoding: "base64",
    })),
    replace: options.force,
    dry_run: options.dryRun,
  };
  const api = await connectApi(command);
  await printOutcome(
    await api.request<ChangeOutcome>("POST", "/v1/resources", { body }),
    options.format,
  );
}
