import type { Command } from "commander";
import { addBackup, addRestore } from "./backup.js";
import { addConfigure } from "./configure.js";
import { addServers } from "./servers.js";
import { addStart } from "./start.js";

export function registerServerCommands(program: Command): void {
  addStart(program);
  addConfigure(program);
  addServers(program);
  addBackup(program);
  addRestore(program);
}
