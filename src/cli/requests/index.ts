import type { Command } from "commander";

export function registerRequestsCommands(program: Command): void {
  void program;
}
