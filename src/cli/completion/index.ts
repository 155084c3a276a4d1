import { Argument } from "commander";
import type { Command } from "../lib/command.js";
import { write } from "../lib/output.js";
import type { Shell } from "./scripts.js";

const SHELLS: readonly Shell[] = ["bash", "zsh", "fish"];

export function addCompletionCommands(program: Command): void {
  program
    .command("completion")
    .onlyConnectionFlags()
    .description("print the script that makes Tab complete postern's commands")
    .addArgument(new Argument("<shell>", "your shell").choices(SHELLS))
    .examples(
      "postern completion bash >> ~/.bashrc",
      "postern completion zsh >> ~/.zshrc",
      "postern completion fish > ~/.config/fish/completions/postern.fish",
    )
    .action(async (shell: Shell) => write((await import("./scripts.js")).SCRIPTS[shell]));

  program
    .command("__complete", { hidden: true })
    .onlyConnectionFlags()
    .description("answer a completion script")
    .examples("printf '%s\\0' db co | postern __complete")
    .action(async () => (await import("./answer.js")).answerShell(program));
}
