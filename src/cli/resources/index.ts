import type { Command } from "commander";

export function registerResourcesCommands(program: Command): void {
  void program;
}
