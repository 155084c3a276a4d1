import type { Command } from "commander";
import { registerExplain } from "./explain.js";
import { registerLs } from "./ls.js";
import { registerTest } from "./test.js";

export function registerAccessCommands(program: Command): void {
  const access = program.command("access").description("see and test who can reach which database");
  registerExplain(access);
  registerLs(access);
  registerTest(access);
}
