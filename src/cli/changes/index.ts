import type { Command } from "commander";
import { registerLs } from "./ls.js";
import { registerRevert } from "./revert.js";
import { registerShow } from "./show.js";

export function registerChangesCommands(program: Command): void {
  const changes = program
    .command("changes")
    .description("see and undo the last seven days' changes to resources");
  registerLs(changes);
  registerShow(changes);
  registerRevert(changes);
}
