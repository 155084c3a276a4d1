import type { Command } from "commander";
import { jdbcUrl, libpqUrl } from "../../client/direct-connection.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { print, printAs, printFields, shellWord } from "../output.js";
import { selectConnection, selectsDatabase } from "./selection.js";

export function registerConfig(db: Command): void {
  selectsDatabase(onlyConnectionFlags(db.command("config"), "proxy"))
    .description(
      "print the settings for a GUI or a driver, for a database that you are logged in to",
    )
    .addOption(formatOption(["text", "json", "yaml", "cmd"]))
    .addHelpText(
      "after",
      examples(
        "postern db config orders",
        "postern db config orders --format json | jq -r .jdbc_url",
      ),
    )
    .action(config);
}

async function config(
  name: string | undefined,
  { format }: { format: Format | "cmd" },
  command: Command,
): Promise<void> {
  const connection = await selectConnection(command, name);
  const settings = { ...connection, url: libpqUrl(connection), jdbc_url: jdbcUrl(connection) };
  if (format === "cmd") {
    print(`psql ${shellWord(settings.url)}`);
    return;
  }
  await printAs(format, settings, () =>
    printFields([
      ["Name", settings.name],
      ["Host", settings.host],
      ["Port", String(settings.port)],
      ["User", settings.user],
      ["Database", settings.database],
      ["CA", settings.ca],
      ["Cert", settings.cert],
      ["Key", settings.key],
      ["JDBC key", settings.jdbc_key],
      ["JDBC URL", settings.jdbc_url],
    ]),
  );
}
