import type { Database } from "../resources/kinds.js";
import type { Access } from "./access.js";
import type { BoundRole, ProvisioningMode } from "./bound-role.js";
import type { ObjectRule } from "./conditions.js";

/** The account that postern makes for a person. Lists are sorted, so equal rights look equal. */
export interface Provisioning {
  readonly mode: ProvisioningMode;
  readonly dbRoles: string[];
  readonly permissions: { readonly allow: ObjectRule[]; readonly deny: ObjectRule[] };
}

/** The roles whose allow labels match the database. None, if any role's deny labels do. */
export function rolesReaching(access: Access, database: Database): BoundRole[] {
  const matching = access.roles.filter(({ allow }) => allow.matchesDatabase(database));
  if (matching.length === 0) return matching;
  return access.roles.some(({ deny }) => deny.matchesDatabase(database)) ? [] : matching;
}

/** Allows are pooled from the reaching roles that provision, and denies from every role. */
export function provisioningOf(
  access: Access,
  reaching: readonly BoundRole[],
  dbName: string | undefined,
): Provisioning | undefined {
  const roles = reaching.filter(({ mode }) => mode !== undefined);
  if (roles.length === 0) return undefined;
  const here = roles.filter((role) => dbName === undefined || grantsIn(role, dbName));
  return {
    mode: roles.some(({ mode }) => mode === "best_effort_drop") ? "best_effort_drop" : "keep",
    dbRoles: dbRolesOf(access, reaching),
    permissions: {
      allow: sortedRules(here.flatMap(({ allow }) => allow.dbPermissions)),
      deny: sortedRules(access.roles.flatMap(({ deny }) => deny.dbPermissions)),
    },
  };
}

/** Whether these roles give an account of one's own, in place of `db_users`. */
export function provisions(reaching: readonly BoundRole[]): boolean {
  return reaching.some(({ mode }) => mode !== undefined);
}

/** A role that lists `db_names` gives its `db_permissions` only there, even if its templates are empty. */
export function grantsIn({ allow }: BoundRole, dbName: string): boolean {
  return !allow.written.db_names?.length || covers(allow.dbNames, dbName);
}

/** PostgreSQL's roles belong to the whole server, so `db_names` cannot narrow these. */
export function dbRolesOf(access: Access, reaching: readonly BoundRole[]): string[] {
  const denied = access.roles.flatMap(({ deny }) => deny.dbRoles);
  const allowed = reaching.flatMap(({ mode, allow }) => (mode ? allow.dbRoles : []));
  return sortedSet(allowed).filter((name) => name !== "*" && name !== "" && !covers(denied, name));
}

/** Whether a list of database users, names or roles has this one, or `*`. */
export function covers(entries: readonly string[], name: string): boolean {
  return entries.includes(name) || entries.includes("*");
}

export function sortedSet(values: readonly string[]): string[] {
  return [...new Set(values)].sort();
}

function sortedRules(rules: readonly ObjectRule[]): ObjectRule[] {
  const byText = new Map(rules.map((rule) => [JSON.stringify(rule), rule]));
  return [...byText].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, rule]) => rule);
}
