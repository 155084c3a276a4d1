import type { Command } from "commander";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples } from "../flags.js";
import { note, print, warn } from "../output.js";
import { addFilterFlags, noDatabaseLogin, selectLogins } from "./selection.js";

export function registerLogout(db: Command): void {
  addFilterFlags(onlyConnectionFlags(db.command("logout"), "proxy"))
    .description("delete a database's certificate and service entry")
    .argument("[name]", "the database; by default all")
    .addHelpText("after", examples("postern db logout orders"))
    .action(logout);
}

async function logout(name: string | undefined, _: unknown, command: Command): Promise<void> {
  const { logins, selected } = await selectLogins(command, name);
  if (selected.length === 0) note(`Nothing to do: ${noDatabaseLogin(name).message}.`);
  for (const login of selected) {
    (await logins.remove(login)).forEach(warn);
    print(`Logged out of ${login.route.service}.`);
  }
}
