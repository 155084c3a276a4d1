import { Argument, type Command } from "commander";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples } from "../flags.js";
import { write } from "../output.js";
import type { Shell } from "./scripts.js";

const SHELLS: readonly Shell[] = ["bash", "zsh", "fish"];

export function registerCompletionCommands(program: Command): void {
  onlyConnectionFlags(program.command("completion"))
    .description("print the script that makes Tab complete postern's commands")
    .addArgument(new Argument("<shell>", "your shell").choices(SHELLS))
    .addHelpText(
      "after",
      examples(
        "postern completion bash >> ~/.bashrc",
        "postern completion zsh >> ~/.zshrc",
        "postern completion fish > ~/.config/fish/completions/postern.fish",
      ),
    )
    .action(async (shell: Shell) => write((await import("./scripts.js")).SCRIPTS[shell]));

  onlyConnectionFlags(program.command("__complete", { hidden: true }))
    .description("answer a completion script")
    .addHelpText("after", examples("printf '%s\\0' db co | postern __complete"))
    .action(async () => (await import("./answer.js")).answerShell(program));
}
