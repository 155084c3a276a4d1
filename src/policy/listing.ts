import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { accountName } from "../sql/account-name.js";
import type { Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import { decide } from "./decide.js";
import { compileFilter, type ResourceFilter } from "./filter.js";
import { covers, dbRolesOf, provisions, rolesReaching, sortedSet } from "./reach.js";
import { adminsOf } from "./servers.js";

/** What a person can choose from on a database. Not every user goes with every name. */
export interface DatabaseChoices {
  readonly dbUsers: string[];
  readonly dbNames: string[];
  readonly dbRoles: string[];
  /** What a `*` in the lists above does not include. */
  readonly deniedDbUsers: string[];
  readonly deniedDbNames: string[];
  readonly provisioned: boolean;
}

export interface ReachableDatabase extends DatabaseChoices {
  readonly database: Database;
}

/** The databases that the person's roles reach by their labels, sorted by name. */
export function reachableDatabases(
  view: ResourceView,
  access: Access,
  filter: ResourceFilter = {},
): ReachableDatabase[] {
  const passes = compileFilter(filter);
  // Thousands of databases are reached by a handful of combinations of roles.
  const known = new Map<string, DatabaseChoices>();
  return view.list("db").flatMap((database) => {
    const reaching = passes(database) ? rolesReaching(access, database) : [];
    if (reaching.length === 0) return [];
    const key = reaching.map(({ name }) => name).join("/");
    const choices = known.get(key) ?? choicesOf(access, reaching);
    known.set(key, choices);
    return [{ database, ...choices }];
  });
}

/** One database, if it exists and the person's roles reach it. */
export function reachableDatabase(
  view: ResourceView,
  access: Access,
  name: string,
): ReachableDatabase | undefined {
  const database = view.get("db", name);
  const reaching = database === undefined ? [] : rolesReaching(access, database);
  return database && reaching.length > 0 ? { database, ...choicesOf(access, reaching) } : undefined;
}

/** What each role opens on the database. Within one role, every user goes with every name. */
export function waysInto(
  view: ResourceView,
  access: Access,
  database: Database,
): (DatabaseChoices & { role: string })[] {
  const reaching = rolesReaching(access, database);
  const service = database.metadata.name;
  return reaching.flatMap((role) => {
    const choices = choicesOf(access, reaching, [role]);
    const [dbName] = choices.dbNames;
    if (dbName === undefined) return [];
    const opens = (dbUser: string): boolean =>
      decide(view, access, { service, dbUser, dbName, replication: false }).allowed;
    const dbUsers = choices.dbUsers.filter(opens);
    const admins = dbUsers.includes("*") ? adminsOf(view, database) : [];
    const unreached = admins.filter((name) => !dbUsers.includes(name));
    const deniedDbUsers = sortedSet([...choices.deniedDbUsers, ...unreached]);
    return dbUsers.length === 0 ? [] : { role: role.name, ...choices, dbUsers, deniedDbUsers };
  });
}

function choicesOf(
  access: Access,
  reaching: readonly BoundRole[],
  offering = reaching,
): DatabaseChoices {
  const provisioned = provisions(reaching);
  const split = (field: "dbUsers" | "dbNames", allowed: string[]): [string[], string[]] => {
    const denied = sortedSet(access.roles.flatMap(({ deny }) => deny[field]));
    const left = sortedSet(allowed).filter((name) => name !== "" && !covers(denied, name));
    return [left, left.includes("*") ? denied : []];
  };
  const [dbUsers, deniedDbUsers] = split(
    "dbUsers",
    provisioned
      ? [accountName(access.identity.user)]
      : offering.flatMap(({ allow }) => allow.dbUsers),
  );
  const [dbNames, deniedDbNames] = split(
    "dbNames",
    offering.flatMap(({ allow }) => allow.dbNames),
  );
  return {
    dbUsers,
    dbNames,
    dbRoles: dbRolesOf(access, reaching),
    deniedDbUsers,
    deniedDbNames,
    provisioned,
  };
}
