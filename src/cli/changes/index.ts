import type { Command } from "commander";

export function registerChangesCommands(program: Command): void {
  void program;
}
