import type { Command } from "commander";
import { registerLogin } from "./login.js";
import { registerLogout } from "./logout.js";
import { registerStatus } from "./status.js";
import { registerVersion } from "./version.js";

export function registerPeopleCommands(program: Command): void {
  registerLogin(program);
  registerLogout(program);
  registerStatus(program);
  registerVersion(program);
}
