import { hasPassed } from "../../client/credentials.js";
import { DatabaseLogins, type DatabaseLogin } from "../../client/database-logins.js";
import { listDatabases } from "../../client/database-target.js";
import {
  jdbcUrl,
  libpqEnvironment,
  libpqUrl,
  type DirectConnection,
} from "../../client/direct-connection.js";
import { serviceFilePath } from "../../client/service-file.js";
import { PosternError } from "../../common/errors.js";
import { shellWord } from "../../common/shell-word.js";
import type { Command } from "../lib/command.js";
import { connectAsPerson, profileOf } from "../lib/connect.js";
import { formatTime, note, print, printAs, printFields, warn, type Format } from "../lib/output.js";
import {
  addFilterFlags,
  addTargetFlags,
  chooseTarget,
  isFiltered,
  selectsDatabase,
  severalDatabases,
  type SelectionFlags,
} from "./selection.js";

export function addDatabaseLoginCommands(db: Command): void {
  addTargetFlags(selectsDatabase(db.command("login").onlyConnectionFlags("proxy")))
    .description("get a certificate for a database, and an entry in PostgreSQL's service file")
    .examples("postern db login orders --db-user reader --db-name shop")
    .action(login);

  addFilterFlags(db.command("logout").onlyConnectionFlags("proxy"))
    .description("delete a database's certificate and service entry")
    .argument("[name]", "the database; by default all")
    .examples("postern db logout orders")
    .action(logout);

  selectsDatabase(db.command("env").onlyConnectionFlags("proxy"))
    .description("print the PG variables for a database that you are logged in to")
    .formats()
    .examples('eval "$(postern db env orders)" && pg_dump --schema-only')
    .action(async (name: string | undefined, { format }: { format: Format }, command: Command) => {
      const variables = libpqEnvironment(await selectConnection(command, name));
      await printAs(format, variables, () => {
        for (const [key, value] of Object.entries(variables))
          print(`export ${key}=${shellWord(value)}`);
      });
    });

  selectsDatabase(db.command("config").onlyConnectionFlags("proxy"))
    .description(
      "print the settings for a GUI or a driver, for a database that you are logged in to",
    )
    .formats("text", "json", "yaml", "cmd")
    .examples(
      "postern db config orders",
      "postern db config orders --format json | jq -r .jdbc_url",
    )
    .action(config);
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

async function logout(name: string | undefined, _: unknown, command: Command): Promise<void> {
  const { logins, selected } = await selectLogins(command, name);
  if (selected.length === 0) note(`Nothing to do: ${noDatabaseLogin(name).message}.`);
  for (const login of selected) {
    (await logins.remove(login)).forEach(warn);
    print(`Logged out of ${login.route.service}.`);
  }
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

/** Those of the databases that `db login` was run for which fit the name and the flags. */
async function selectLogins(
  command: Command,
  name: string | undefined,
): Promise<{ logins: DatabaseLogins; selected: DatabaseLogin[] }> {
  const flags = command.opts<SelectionFlags>();
  const logins = new DatabaseLogins(await profileOf(command));
  let selected = (await logins.list()).filter(
    ({ route }) => (name ?? route.service) === route.service,
  );
  if (isFiltered(flags)) {
    const fitting = await listDatabases(await connectAsPerson(command), flags);
    selected = selected.filter(({ route }) => fitting.some((each) => each.name === route.service));
  }
  return { logins, selected };
}

/** How to connect with the one database login that is selected. */
async function selectConnection(
  command: Command,
  name: string | undefined,
): Promise<DirectConnection> {
  const { logins, selected } = await selectLogins(command, name);
  const [login] = selected;
  if (login === undefined) throw noDatabaseLogin(name);
  if (selected.length > 1) throw severalDatabases(selected.map(({ route }) => route.service));
  if (hasPassed(login.expires)) {
    throw new PosternError(
      "login_expired",
      `your certificate for ${login.route.service} expired at ${login.expires}`,
      "Run `postern login`, which renews it.",
    );
  }
  return logins.connection(login);
}

function noDatabaseLogin(name: string | undefined): PosternError {
  return new PosternError(
    "not_found",
    name === undefined
      ? "you have no such database login"
      : `you are not logged in to the database ${name}`,
    `Run \`postern db login ${name === undefined ? "NAME" : shellWord(name)}\`.`,
  );
}
