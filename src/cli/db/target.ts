import type { Command } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { DatabaseLogins, type Target } from "../../client/database-logins.js";
import { requestDatabaseCertificate } from "../../client/signing.js";
import { PosternError } from "../../common/errors.js";
import type { DatabaseSummary } from "../../contract/databases.js";
import type { WhoAmI } from "../../contract/login.js";
import { accountName } from "../../sql/account-name.js";
import { connectAsPerson, profileOf } from "../connect.js";
import { connectionFlags } from "../connection-flags.js";
import { commaList } from "../flags.js";
import {
  isFiltered,
  listDatabases,
  noDatabase,
  severalDatabases,
  type SelectionFlags,
} from "./selection.js";

export interface TargetFlags {
  dbUser?: string;
  dbName?: string;
  dbRoles?: string[];
}

/** A target, with what the user's roles allow there. */
export interface Choice extends Target {
  readonly database: DatabaseSummary;
}

/** `--db-user --db-name --db-roles`. */
export function addTargetFlags(command: Command): Command {
  return command
    .option("-u, --db-user <name>", "the database account; not needed if your roles allow only one")
    .option("-n, --db-name <name>", "the database on that server to start in")
    .option(
      "-r, --db-roles <roles>",
      "for a provisioned account: only these of your database roles",
      commaList,
    );
}

/** The one database that the name and flags select. An earlier `db login` fills in what they omit. */
export async function chooseTarget(command: Command, name: string | undefined): Promise<Choice> {
  const flags = command.opts<SelectionFlags & TargetFlags>();
  const api = await connectAsPerson(command);
  const earlier = await earlierTargets(command);
  const implied =
    earlier.length === 1 && !isFiltered(flags) ? earlier[0]?.route.service : undefined;

  const wanted = name ?? implied;
  const fitting = await listDatabases(api, { ...flags, name: wanted });
  const [database] = fitting;
  if (database === undefined)
    throw wanted === undefined || isFiltered(flags) ? noDatabase() : await refusalFor(api, wanted);
  if (fitting.length > 1) throw severalDatabases(fitting.map((each) => each.name));
  return targetFor(api, database, flags, earlier);
}

export async function earlierTargets(command: Command): Promise<Target[]> {
  if (connectionFlags(command).identity !== undefined) return [];
  return new DatabaseLogins(await profileOf(command)).list();
}

export async function targetFor(
  api: ApiClient,
  database: DatabaseSummary,
  flags: TargetFlags,
  earlierOnes: readonly Target[],
): Promise<Choice> {
  const earlier = earlierOnes.find(({ route }) => route.service === database.name);
  const route = {
    service: database.name,
    dbUser: flags.dbUser ?? earlier?.route.dbUser,
    dbRoles: flags.dbRoles ?? earlier?.route.dbRoles,
  };
  const dbUser = route.dbUser ?? (await defaultUser(api, database));
  const dbName =
    flags.dbName ??
    earlier?.dbName ??
    onlyName(database.db_names) ??
    (database.db_names.includes("*") ? "postgres" : undefined);
  return { database, route, dbUser, dbName };
}

/** For commands that open the connection themselves, and so need both names. */
export function namesOf({ database, dbUser, dbName }: Choice): { user: string; database: string } {
  if (dbUser === undefined) throw mustChoose(database.name, "--db-user", database.db_users);
  if (dbName === undefined) throw mustChoose(database.name, "--db-name", database.db_names);
  return { user: dbUser, database: dbName };
}

/** The proxy's own words on a database that it does not list: they may name a role to request. */
export async function refusalFor(api: ApiClient, service: string): Promise<PosternError> {
  return requestDatabaseCertificate(api.endpoint, { service }, api.endpoint.key ?? "").then(
    noDatabase,
    (error: unknown) => (error instanceof PosternError ? error : noDatabase()),
  );
}

async function defaultUser(api: ApiClient, database: DatabaseSummary): Promise<string | undefined> {
  if (!database.provisioned) return onlyName(database.db_users);
  return accountName((await api.request<WhoAmI>("GET", "/v1/whoami")).user);
}

function onlyName(allowed: readonly string[]): string | undefined {
  return allowed.length === 1 && allowed[0] !== "*" ? allowed[0] : undefined;
}

function mustChoose(service: string, flag: string, allowed: readonly string[]): PosternError {
  if (allowed.length === 0) {
    return new PosternError(
      "access_denied",
      `your roles allow no value for ${flag} on ${service}`,
      "Ask an administrator for a role with db_users and db_names for this database.",
    );
  }
  const choices = allowed.includes("*") ? "any" : allowed.join(", ");
  return new PosternError("usage", `${service} needs ${flag}`, `Your roles allow ${choices}.`);
}
