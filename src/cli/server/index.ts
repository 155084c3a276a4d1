import type { Command } from "commander";
import { addConfigure } from "./configure.js";
import { addStart } from "./start.js";

export function registerServerCommands(program: Command): void {
  addStart(program);
  addConfigure(program);
}
