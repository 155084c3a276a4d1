// Who gains and who loses between two states of the resources. Connections are put to the real decision.
import { cached, perObject } from "../common/cached.js";
import type { AccessChange } from "../contract/holding.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { accountName } from "../sql/account-name.js";
import type { Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import { capacitiesOf, type Capacity } from "./capacities.js";
import { decide } from "./decide.js";
import { difference, type Difference, type HeldList, type NamedRight } from "./difference.js";
import { ownRights } from "./own-rights.js";
import { provisions, rolesReaching, sortedSet } from "./reach.js";
import { adminsOf } from "./servers.js";

/** One person in one state of the cluster. */
export interface Standing {
  readonly view: ResourceView;
  readonly capacities: readonly Capacity[];
}

export interface Comparison {
  readonly user: string;
  readonly states: readonly [before: Standing, after: Standing];
  /** Whether they have the same capacities, made of the very same resources. */
  readonly isSame: boolean;
}

/** One db resource, before and after. */
interface Service {
  readonly name: string;
  readonly databases: readonly (Database | undefined)[];
  readonly admins: string[][];
  /** Equal for those that differ in nothing but their labels. */
  readonly key: string;
}

/** One person at a time, so that the caller can stop or let other work run. */
export function* comparePeople(
  before: ResourceView,
  after: ResourceView,
  users = namesIn([before, after], "user"),
): Generator<Comparison> {
  for (const user of users) {
    const standing = (view: ResourceView): Standing => ({
      view,
      capacities: capacitiesOf(view, user),
    });
    const states = [standing(before), standing(after)] as const;
    yield { user, states, isSame: areSame(...states.map(sourcesOf)) };
  }
}

/** Returns a function that gives a person's changes, but for those on a database's objects. */
export function accessChanges(
  before: ResourceView,
  after: ResourceView,
): (person: Comparison) => AccessChange[] {
  const views = [before, after];
  const services = namesIn(views, "db").map((name): Service => {
    const databases = views.map((view) => view.get("db", name));
    const admins = views.map((view, side) => {
      const database = databases[side];
      return database ? [database.spec.admin_user?.name ?? "", ...adminsOf(view, database)] : [];
    });
    return { name, databases, admins, key: JSON.stringify(admins) };
  });
  const changedServices = services.filter(
    ({ databases: [old, now], admins }) => old !== now || !areSame(...admins),
  );
  // A pattern in `request` or `review_requests` also meets a new role.
  const areRolesSame = areSame(...views.map((view) => namesIn([view], "role")));

  return ({ user, states, isSame }) => {
    const own = ({ view, capacities }: Standing): HeldList => ownRights(view, capacities);
    const known = new Map<string, Difference>();
    return [
      ...(isSame && areRolesSame ? [] : difference(own(states[0]), own(states[1]))),
      ...(isSame ? changedServices : services).flatMap((service) => {
        // Thousands of databases are reached by a handful of combinations of roles.
        const found = cached(known, reachOf(service, states), () => differenceOn(service, states));
        return found.map((each) => ({ db_service: service.name, ...each }));
      }),
    ].map((each) => ({ user, ...each }));
  };
}

/** All that shapes a person's own accounts on a server, for comparison. Empty if they get none. */
export function accountsOn(service: string, { view, capacities }: Standing): string {
  const database = view.get("db", service);
  return capacities
    .map(({ access, grounds }) => {
      const reaching = database ? rolesReaching(access, database) : [];
      if (!provisions(reaching)) return "";
      const shaping = [
        ...reaching.map((role) => shapeOf(role).allow),
        ...access.roles.map((role) => shapeOf(role).deny),
      ];
      return JSON.stringify(grounds) + shaping.join("");
    })
    .join("");
}

const shapeOf = perObject(({ mode, allow, deny }: BoundRole) => {
  const denied = [deny.dbUsers, deny.dbNames, deny.dbRoles, deny.dbPermissions];
  return {
    allow: JSON.stringify([
      mode,
      allow.written.db_names,
      allow.dbNames,
      allow.dbRoles,
      allow.dbPermissions,
    ]),
    deny: denied.some((list) => list.length > 0) ? JSON.stringify(denied) : "",
  };
});

function namesIn(views: readonly ResourceView[], kind: "user" | "role" | "db"): string[] {
  return sortedSet(views.flatMap((view) => view.list(kind).map(({ metadata }) => metadata.name)));
}

function sourcesOf({ view, capacities }: Standing): unknown[] {
  return capacities.flatMap(({ access, grounds }) => [
    JSON.stringify(grounds),
    view.get("user", access.identity.user),
    ...access.roles.map(({ role }) => role),
  ]);
}

function areSame(...[old = [], now = []]: unknown[][]): boolean {
  return old.length === now.length && old.every((each, index) => each === now[index]);
}

function reachOf({ databases, key }: Service, states: readonly Standing[]): string {
  let reach = key;
  states.forEach(({ capacities }, side) => {
    const database = databases[side];
    for (const { access } of capacities) {
      reach += "\n";
      for (const { name } of database ? rolesReaching(access, database) : []) reach += `${name}/`;
    }
  });
  return reach;
}

function differenceOn(
  { name: service, databases, admins }: Service,
  states: readonly Standing[],
): Difference {
  const sides = states.map(({ view, capacities }, side) => {
    const database = databases[side];
    const reaches = capacities.map((each) => ({
      ...each,
      reaching: database ? rolesReaching(each.access, database) : [],
    }));
    return { view, reaches: reaches.filter(({ reaching }) => reaching.length > 0) };
  });
  const all = sides.flatMap(({ reaches }) => reaches);
  // Every name that either state mentions, and `*`, which then stands for all the others.
  const mentioned = (field: "dbUsers" | "dbNames"): string[] =>
    all.flatMap(({ access, reaching }) => [
      ...reaching.flatMap(({ allow }) => allow[field]),
      ...access.roles.flatMap(({ deny }) => deny[field]),
    ]);
  const names = {
    dbUsers: sortedSet([...mentioned("dbUsers"), ...admins.flat()]),
    dbNames: sortedSet(mentioned("dbNames")),
  };
  const [old = [], now = []] = sides.map(({ view, reaches }) =>
    reaches.map(({ access, grounds, reaching }) => {
      const tried = (field: keyof typeof names): string[] => {
        const own = reaching.flatMap(({ allow }) => allow[field]);
        return (own.includes("*") ? names[field] : sortedSet(own)).filter(Boolean);
      };
      const dbUsers = provisions(reaching) ? [accountName(access.identity.user)] : tried("dbUsers");
      return { grounds, rights: connections(view, access, service, dbUsers, tried("dbNames")) };
    }),
  );
  return difference(old, now);
}

function connections(
  view: ResourceView,
  access: Access,
  service: string,
  dbUsers: readonly string[],
  dbNames: readonly string[],
): NamedRight[] {
  const rights: NamedRight[] = [];
  const extras: NamedRight[] = [];
  for (const dbUser of dbUsers) {
    for (const dbName of dbNames) {
      const target = { service, dbUser, dbName, replication: false };
      const decision = decide(view, access, target);
      if (!decision.allowed) continue;
      rights.push({ heading: `connect as ${dbUser} to`, item: dbName });
      if (rights.length > 1) continue;
      if (decide(view, access, { ...target, replication: true }).allowed) {
        extras.push({ heading: "connections for", item: "replication" });
      }
      for (const item of decision.provisioning?.dbRoles ?? []) {
        extras.push({ heading: "the database roles", item });
      }
    }
  }
  return [...rights, ...extras];
}
