import type { Command } from "commander";

export function registerAccessCommands(program: Command): void {
  void program;
}
