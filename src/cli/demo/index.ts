import type { Command } from "commander";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples } from "../flags.js";

export function registerDemoCommands(program: Command): void {
  onlyConnectionFlags(program.command("demo"))
    .description("try postern on a sample company's database; nothing is left afterwards")
    .addHelpText("after", examples("postern demo"))
    .action(async () => (await import("./run.js")).runDemo());
}
