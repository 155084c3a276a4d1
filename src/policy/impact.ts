// Who gains and who loses between two states of the resources. Connections are put to the real decision.
import { PosternError } from "../common/errors.js";
import { append } from "../common/group-by.js";
import { RULE_RESOURCES, type Database } from "../resources/kinds.js";
import { VERBS } from "../resources/kinds/verbs.js";
import type { ResourceView } from "../resources/view.js";
import { accountName } from "../sql/account-name.js";
import { freshIdentity, type Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import type { ObjectRule } from "./conditions.js";
import { decide } from "./decide.js";
import { provisioningOf, rolesReaching, sortedSet } from "./reach.js";
import { requestableRoles } from "./requests.js";
import { resolveAccess } from "./resolve.js";
import { mayAllowRule } from "./rules.js";
import { managersOf } from "./servers.js";

export interface AccessChange {
  readonly user: string;
  readonly effect: "gain" | "loss";
  /** Absent for a right in postern itself. */
  readonly service?: string;
  readonly what: string;
}

interface State {
  readonly view: ResourceView;
  /** Undefined for a user who does not exist or is locked. */
  readonly access: Access | undefined;
}

/** Each right as a heading and an item under it, such as `connect as viewer to` and `main`. */
type Rights = (readonly [heading: string, item: string])[];
type Difference = Pick<AccessChange, "effect" | "what">[];

/** Yields one user's changes at a time, so that the caller can stop or let other work run. */
export function* accessChanges(
  before: ResourceView,
  after: ResourceView,
): Generator<AccessChange[]> {
  const namesOf = (kind: "user" | "db"): string[] =>
    sortedSet([...before.list(kind), ...after.list(kind)].map(({ metadata }) => metadata.name));
  const services = namesOf("db");
  const changedServices = services.filter(
    (name) =>
      before.get("db", name) !== after.get("db", name) ||
      adminsOf(before, name).join("/") !== adminsOf(after, name).join("/"),
  );

  for (const user of namesOf("user")) {
    const states = [before, after].map((view) => ({ view, access: accessOf(view, user) })) as [
      State,
      State,
    ];
    const [old = [], now = []] = states.map(({ view, access }) =>
      access ? [view.get("user", user), ...access.roles.map(({ role }) => role)] : [],
    );
    const isSame = old.length === now.length && old.every((each, index) => each === now[index]);
    const known = new Map<string, Difference>();
    yield [
      ...(isSame ? [] : difference(ownRights(states[0]), ownRights(states[1]))).map((each) => ({
        user,
        ...each,
      })),
      ...(isSame ? changedServices : services).flatMap((service) =>
        differenceOn(service, states, known).map((each) => ({ user, service, ...each })),
      ),
    ];
  }
}

/** The access that a user would have after a login, or undefined if they could not log in. */
export function accessOf(view: ResourceView, user: string): Access | undefined {
  try {
    return resolveAccess(view, freshIdentity(user));
  } catch (error) {
    if (error instanceof PosternError) return undefined;
    throw error;
  }
}

function adminsOf(view: ResourceView, service: string): string[] {
  const database = view.get("db", service);
  const managers = database === undefined ? [] : managersOf(view, database);
  return sortedSet(managers.map(({ spec }) => spec.admin_user?.name ?? ""));
}

function ownRights({ view, access }: State): Rights {
  if (access === undefined) return [];
  return [
    ...RULE_RESOURCES.flatMap((resource) =>
      VERBS.filter((verb) => mayAllowRule(access, resource, verb)).map(
        (verb) => [`on ${resource}, the verbs`, verb] as const,
      ),
    ),
    ...requestableRoles(view, access).map((role) => ["requests for the roles", role] as const),
  ];
}

function differenceOn(
  service: string,
  states: readonly State[],
  known: Map<string, Difference>,
): Difference {
  const sides = states.map(({ view, access }) => {
    const database = view.get("db", service);
    const reaching = access && database ? rolesReaching(access, database) : [];
    const admins =
      reaching.length === 0
        ? []
        : [database?.spec.admin_user?.name ?? "", ...adminsOf(view, service)];
    return { view, access, database, reaching, admins };
  });
  if (sides.every(({ reaching }) => reaching.length === 0)) return [];
  const key = JSON.stringify(
    sides.map(({ reaching, admins }) => [admins, reaching.map(({ name }) => name)]),
  );
  const cached = known.get(key);
  if (cached !== undefined) return cached;

  // Every name that either state mentions, and `*`, which then stands for all the others.
  const mentioned = (field: "dbUsers" | "dbNames"): string[] =>
    sides.flatMap(({ access, reaching }) => [
      ...reaching.flatMap(({ allow }) => allow[field]),
      ...(access?.roles ?? []).flatMap(({ deny }) => deny[field]),
    ]);
  const accounts = sides.flatMap(({ access, reaching, admins }) =>
    access && reaching.some(({ mode }) => mode)
      ? [...admins, accountName(access.identity.user)]
      : admins,
  );
  const dbUsers = sortedSet([...mentioned("dbUsers"), ...accounts]).filter(Boolean);
  const dbNames = sortedSet(mentioned("dbNames")).filter(Boolean);
  const [old, now] = sides.map(({ view, access, database, reaching }) =>
    access && database && reaching.length > 0
      ? rightsOn(view, access, database, { reaching, dbUsers, dbNames })
      : undefined,
  );
  const result = [
    ...difference(old?.rights ?? [], now?.rights ?? []),
    // A deny that appears is a loss, and one that goes is a gain.
    ...(old?.rights.length && now?.rights.length ? difference(now.denied, old.denied) : []),
  ];
  known.set(key, result);
  return result;
}

function rightsOn(
  view: ResourceView,
  access: Access,
  database: Database,
  { reaching, dbUsers, dbNames }: { reaching: BoundRole[]; dbUsers: string[]; dbNames: string[] },
): { rights: Rights; denied: Rights } {
  const service = database.metadata.name;
  const rights: Rights = [];
  let replicates = false;
  for (const dbUser of dbUsers) {
    for (const dbName of dbNames) {
      const target = { service, dbUser, dbName, replication: false };
      if (!decide(view, access, target).allowed) continue;
      rights.push([`connect as ${dbUser} to`, dbName]);
      replicates ||= decide(view, access, { ...target, replication: true }).allowed;
    }
  }
  if (replicates) rights.push(["connections for", "replication"]);
  const provisioning = rights.length > 0 ? provisioningOf(access, reaching) : undefined;
  if (provisioning === undefined) return { rights, denied: [] };
  const { dbRoles, permissions } = provisioning;
  return {
    rights: [
      ...rights,
      ...dbRoles.map((role) => ["the database roles", role] as const),
      ...objectRights("on", permissions.allow),
    ],
    denied: objectRights("through a deny on", permissions.deny),
  };
}

function objectRights(how: string, rules: readonly ObjectRule[]): Rights {
  return rules.flatMap(({ match, permissions }) => {
    const labels = Object.entries(match).map(([key, values]) => `${key}=${values.join("|")}`);
    return permissions.map(
      (permission) => [`${how} objects with ${labels.join(", ")}:`, permission] as const,
    );
  });
}

function difference(before: Rights, after: Rights): Difference {
  const onlyIn = (these: Rights, others: Rights): string[] => {
    const known = new Set(others.map((right) => right.join("\0")));
    const byHeading = new Map<string, string[]>();
    for (const [heading, item] of these.filter((right) => !known.has(right.join("\0")))) {
      append(byHeading, heading, item);
    }
    return [...byHeading].map(([heading, items]) => `${heading} ${[...new Set(items)].join(", ")}`);
  };
  return [
    ...onlyIn(after, before).map((what) => ({ effect: "gain" as const, what })),
    ...onlyIn(before, after).map((what) => ({ effect: "loss" as const, what })),
  ];
}
