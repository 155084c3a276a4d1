import type { Command } from "commander";
import { libpqEnvironment } from "../../client/direct-connection.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { print, printAs, shellWord } from "../output.js";
import { selectConnection, selectsDatabase } from "./selection.js";

export function registerEnv(db: Command): void {
  selectsDatabase(onlyConnectionFlags(db.command("env"), "proxy"))
    .description("print the PG variables for a database that you are logged in to")
    .addOption(formatOption())
    .addHelpText("after", examples('eval "$(postern db env orders)" && pg_dump --schema-only'))
    .action(async (name: string | undefined, { format }: { format: Format }, command: Command) => {
      const variables = libpqEnvironment(await selectConnection(command, name));
      await printAs(format, variables, () => {
        for (const [key, value] of Object.entries(variables))
          print(`export ${key}=${shellWord(value)}`);
      });
    });
}
