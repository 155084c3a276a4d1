import type { Command } from "commander";

export function registerProvisionCommands(program: Command, db: Command): void {
  void [program, db];
}
