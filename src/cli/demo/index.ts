import type { Command } from "../lib/command.js";

export function addDemoCommands(program: Command): void {
  program
    .command("demo")
    .onlyConnectionFlags()
    .description("try postern on a sample company's database; nothing is left afterwards")
    .examples("postern demo")
    .action(async () => (await import("./run.js")).runDemo());
}
