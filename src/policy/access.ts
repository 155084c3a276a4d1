import { Recent } from "../common/recent.js";
import { personId } from "../resources/accounts.js";
import type { Person, Traits } from "../resources/expression/scopes.js";
import type { Role, User } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { bindDenials, bindRole, type BoundRole } from "./bound-role.js";
import type { Identity } from "./identity.js";
import { mergeOptions, type AccessOptions } from "./options.js";

/** What an identity amounts to at this moment. */
export interface Access {
  readonly identity: Identity;
  /** Whom it is about, as `personId` gives it. The local administrator has none. */
  readonly personId: string | undefined;
  /** With those of approved requests, and without any that no longer exist. */
  readonly roleNames: string[];
  readonly traits: Traits;
  readonly options: AccessOptions;
  readonly person: Person;
  readonly roles: readonly BoundRole[];
}

/** The identity that a user would have after logging in now. */
export function freshIdentity(user: string, accessRequests: readonly string[] = []): Identity {
  const now = new Date();
  return { user, kind: "human", issued: now, expires: now, accessRequests };
}

/** What a user's roles would give, whatever locks there are. What they hold is `capacitiesOf`. */
export function standingAccess(
  view: ResourceView,
  user: User,
  extraRoles: readonly string[] = [],
): Access {
  const roles = [...user.spec.roles, ...extraRoles];
  const person = extraRoles.length === 0 ? personOf(user, roles) : newPerson(user, roles);
  return assemble(view, freshIdentity(user.metadata.name), person);
}

const ROLE_SETS_KEPT = 4;
const people = new WeakMap<User, Recent<string, Person>>();

/** The same object for as long as the user and the roles are the same, so that bound roles are kept. */
export function personOf(user: User, roles: readonly string[]): Person {
  const fresh = newPerson(user, roles);
  const key = fresh.roles.join("/");
  const known = people.get(user) ?? new Recent<string, Person>(ROLE_SETS_KEPT);
  const person = known.get(key) ?? fresh;
  people.set(user, known.set(key, person));
  return person;
}

function newPerson(user: User, roles: readonly string[]): Person {
  return { name: user.metadata.name, roles: [...new Set(roles)], traits: user.spec.traits ?? {} };
}

/** `denying` are roles of which only the `deny` counts. */
export function assemble(
  view: ResourceView,
  identity: Identity,
  person: Person,
  denying: readonly string[] = [],
): Access {
  const roles = existingRoles(view, person.roles).map((role) => bindRole(role, person));
  const denials = existingRoles(view, denying).map((role) => bindDenials(role, person));
  const roleNames = roles.map(({ name }) => name);
  const user = view.get("user", identity.user);
  return {
    identity,
    personId: user && personId(user),
    roleNames,
    traits: person.traits,
    options: mergeOptions(view, roles),
    person,
    roles: [...roles, ...denials],
  };
}

export function existingRoles(view: ResourceView, names: readonly string[]): Role[] {
  return names.flatMap((name) => view.get("role", name) ?? []);
}
