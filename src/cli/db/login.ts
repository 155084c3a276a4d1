import type { Command } from "commander";
import { DatabaseLogins } from "../../client/database-logins.js";
import { serviceFilePath } from "../../client/service-file.js";
import { profileOf } from "../connect.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples } from "../flags.js";
import { formatTime, note, print, shellWord } from "../output.js";
import { selectsDatabase } from "./selection.js";
import { addTargetFlags, chooseTarget } from "./target.js";

export function registerLogin(db: Command): void {
  addTargetFlags(selectsDatabase(onlyConnectionFlags(db.command("login"), "proxy")))
    .description("get a certificate for a database, and an entry in PostgreSQL's service file")
    .addHelpText("after", examples("postern db login orders --db-user reader --db-name shop"))
    .action(login);
}

async function login(name: string | undefined, _: unknown, command: Command): Promise<void> {
  const logins = new DatabaseLogins(await profileOf(command));
  const { route, dbUser, dbName } = await chooseTarget(command, name);
  const { entry, expires, withMfa } = await logins.add({ route, dbUser, dbName });

  const missing =
    (dbUser === undefined ? " user=USER" : "") + (dbName === undefined ? " dbname=NAME" : "");
  print(`Logged in to ${route.service} until ${formatTime(expires)}.`);
  print(`The entry [${entry}] is in ${serviceFilePath()}. Connect with:\n`);
  print(`  psql "service=${entry}${missing}"\n`);
  print(`For other clients, see \`postern db config ${shellWord(route.service)}\`.`);
  if (withMfa)
    note(
      "This database needs MFA for each session, so connect within that minute. `postern proxy db --tunnel` asks once for many.",
    );
}
