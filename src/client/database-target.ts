// Which database, account and name a connection is for, from what was asked and what the roles allow.
import { PosternError } from "../common/errors.js";
import type { DatabaseFilter, DatabaseSummary } from "../contract/databases.js";
import { accountName } from "../sql/account-name.js";
import type { ApiClient } from "./api-client.js";
import type { DatabaseTarget } from "./database-logins.js";
import { requestDatabaseCertificate } from "./signing.js";

export interface WantedNames {
  dbUser?: string;
  dbName?: string;
  dbRoles?: string[];
}

export interface ListedTarget extends DatabaseTarget {
  readonly database: DatabaseSummary;
}

export async function listDatabases(
  api: ApiClient,
  { name, labels, search, query }: DatabaseFilter,
): Promise<DatabaseSummary[]> {
  return (await api.call("GET /v1/databases", { name, labels, search, query })).databases;
}

export async function targetFor(
  api: ApiClient,
  database: DatabaseSummary,
  wanted: WantedNames,
  earlierOnes: readonly DatabaseTarget[],
): Promise<ListedTarget> {
  const earlier = earlierOnes.find(({ route }) => route.service === database.name);
  const route = {
    service: database.name,
    dbUser: wanted.dbUser ?? earlier?.route.dbUser,
    dbRoles: wanted.dbRoles ?? earlier?.route.dbRoles,
  };
  const dbUser = route.dbUser ?? (await defaultUser(api, database));
  const dbName =
    wanted.dbName ??
    earlier?.dbName ??
    onlyName(database.db_names) ??
    (database.db_names.includes("*") ? "postgres" : undefined);
  return { database, route, dbUser, dbName };
}

/** For commands that open the connection themselves, and so need both names. */
export function namesOf({ database, dbUser, dbName }: ListedTarget): {
  user: string;
  database: string;
} {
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

export function noDatabase(): PosternError {
  return new PosternError(
    "not_found",
    "no database that you may reach fits",
    "Run `postern db ls` to see those that you may.",
  );
}

async function defaultUser(api: ApiClient, database: DatabaseSummary): Promise<string | undefined> {
  if (!database.provisioned) return onlyName(database.db_users);
  return accountName((await api.call("GET /v1/whoami")).user);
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
