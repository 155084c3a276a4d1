import type { Command } from "commander";
import { registerCreate } from "./create.js";
import { registerEdit } from "./edit.js";
import { registerGet } from "./get.js";
import { registerRm } from "./rm.js";

export function registerResourcesCommands(program: Command): void {
  registerCreate(program);
  registerGet(program);
  registerEdit(program);
  registerRm(program);
}
