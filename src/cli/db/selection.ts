import type { Command } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { hasPassed } from "../../client/credentials.js";
import { DatabaseLogins, type DatabaseLogin } from "../../client/database-logins.js";
import type { DirectConnection } from "../../client/direct-connection.js";
import { PosternError } from "../../common/errors.js";
import type { DatabaseFilter, DatabaseList, DatabaseSummary } from "../../contract/databases.js";
import { connectAsPerson, profileOf } from "../connect.js";
import { shellWord } from "../output.js";

const MOST_NAMES_SHOWN = 10;

export interface SelectionFlags {
  labels?: string;
  query?: string;
}

/** `[name] --labels --query`. */
export function selectsDatabase(command: Command): Command {
  return addFilterFlags(
    command.argument("[name]", "the database, as `db ls` names it; not needed if only one fits"),
  );
}

export function addFilterFlags(command: Command): Command {
  return command
    .option("--labels <key=value,...>", "only databases with all these labels")
    .option("--query <expression>", 'only databases for which this holds: labels["env"] == "dev"');
}

export async function listDatabases(
  api: ApiClient,
  { name, labels, search, query }: DatabaseFilter,
): Promise<DatabaseSummary[]> {
  const options = { query: { name, labels, search, query } };
  return (await api.request<DatabaseList>("GET", "/v1/databases", options)).databases;
}

export function isFiltered({ labels, query }: SelectionFlags): boolean {
  return Boolean(labels) || Boolean(query);
}

export function noDatabase(): PosternError {
  return new PosternError(
    "not_found",
    "no database that you may reach fits",
    "Run `postern db ls` to see those that you may.",
  );
}

export function severalDatabases(names: readonly string[]): PosternError {
  const rest = names.length > MOST_NAMES_SHOWN ? ", ..." : "";
  return new PosternError(
    "usage",
    `${names.length} databases fit: ${names.slice(0, MOST_NAMES_SHOWN).join(", ")}${rest}`,
    "Name one of them.",
  );
}

/** Those of the databases that `db login` was run for which fit the name and the flags. */
export async function selectLogins(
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
export async function selectConnection(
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

export function noDatabaseLogin(name: string | undefined): PosternError {
  return new PosternError(
    "not_found",
    name === undefined
      ? "you have no such database login"
      : `you are not logged in to the database ${name}`,
    `Run \`postern db login ${name === undefined ? "NAME" : shellWord(name)}\`.`,
  );
}
