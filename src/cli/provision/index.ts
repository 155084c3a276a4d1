import type { Command } from "commander";
import { registerCheck } from "./check.js";
import { registerObjects } from "./objects.js";
import { registerPermissions } from "./permissions.js";
import { registerWho } from "./who.js";

export function registerProvisionCommands(_program: Command, db: Command): void {
  db.commandsGroup("Administration:");
  registerObjects(db);
  registerPermissions(db);
  registerWho(db);
  registerCheck(db);
}
