// What a person holds now, and from where. Every report starts here, and a connection is one of these.
import { PosternError } from "../common/errors.js";
import type { Grounds } from "../contract/holding.js";
import { connectorOf } from "../resources/accounts.js";
import type { AccessRequest, Role } from "../resources/kinds.js";
import { expiryOf } from "../resources/lifetime.js";
import type { ResourceView } from "../resources/view.js";
import { existingRoles, freshIdentity, type Access } from "./access.js";
import { modeOf } from "./bound-role.js";
import { runningRequests } from "./held-requests.js";
import type { Identity } from "./identity.js";
import { mayImpersonate } from "./impersonation.js";
import { resolveAccess } from "./resolve.js";

/** One identity that a person could have now, and what it amounts to. */
export interface Capacity {
  readonly access: Access;
  readonly grounds: Grounds;
}

/**
 * A plain login, then logins that take up approved requests, then impersonations. Each has passed
 * `resolveAccess`, as a connection must. Someone who is locked or does not exist has none.
 */
export function capacitiesOf(view: ResourceView, name: string): Capacity[] {
  const user = view.get("user", name);
  if (user === undefined) return [];
  const rolesOf = ({ spec }: AccessRequest): Role[] => existingRoles(view, spec.roles);
  const logins = [[], ...combinations(runningRequests(view, user), rolesOf)].flatMap((requests) => {
    const ids = requests.map(({ metadata }) => metadata.name);
    // A user from single sign-on is made anew at the next login.
    const own = connectorOf(user) === undefined ? expiryOf(user) : Infinity;
    const end = Math.min(own, ...requests.map(({ spec }) => Date.parse(spec.expires)));
    return capacity(view, freshIdentity(name, ids), {
      ...(ids.length > 0 && { access_requests: ids }),
      ...(end < Infinity && { expires: new Date(end).toISOString() }),
    });
  });
  const signed = new Set<string>();
  return [...logins, ...logins.flatMap((login) => impersonations(view, login, signed))];
}

/** 0 for a plain login, 1 for one with requests, 2 for an impersonation. */
export function remoteness({ access_requests, impersonates }: Grounds): number {
  return impersonates !== undefined ? 2 : access_requests ? 1 : 0;
}

/**
 * What each capacity gives, less what adds nothing to a lesser one. Two requests that give the same
 * are both listed, since either keeps the right alive.
 */
export function withGrounds<Each extends Pick<Capacity, "grounds">, Item extends object>(
  capacities: readonly Each[],
  itemsOf: (capacity: Each) => Item[],
  adds: (item: Item, earlier: readonly Item[]) => boolean,
): (Item & Grounds)[] {
  const found: { item: Item; grounds: Grounds }[] = [];
  for (const each of capacities) {
    const { grounds } = each;
    const isLesser = ({ access_requests: ids = [] }: Grounds): boolean =>
      ids.every((id) => grounds.access_requests?.includes(id));
    const earlier = found.filter((other) => isLesser(other.grounds)).map(({ item }) => item);
    for (const item of itemsOf(each)) {
      if (remoteness(grounds) === 0 || adds(item, earlier)) found.push({ item, grounds });
    }
  }
  return found.map(({ item, grounds }) => ({ ...item, ...grounds }));
}

function impersonations(view: ResourceView, signer: Capacity, signed: Set<string>): Capacity[] {
  const { access } = signer;
  if (!access.roles.some(({ allow }) => allow.written.impersonate)) return [];
  const impersonator = access.identity.user;
  return view.list("user").flatMap((target) => {
    const { name } = target.metadata;
    const offered =
      name === impersonator ? view.list("role") : existingRoles(view, target.spec.roles);
    const allowed = offered.filter((role) => mayImpersonate(access, target, [role]));
    // For another user, all of them come first: `auth sign` gives that unless it is told otherwise.
    const usual = name === impersonator ? [] : [allowed];
    return [...usual, ...combinations(allowed, (role) => [role])].flatMap((chosen) => {
      const roles = chosen.map(({ metadata }) => metadata.name);
      // What a plain login may sign is not listed again under a request.
      const keyFor = (requests?: string[]): string => JSON.stringify([name, roles, requests]);
      const key = keyFor(signer.grounds.access_requests);
      if (signed.has(keyFor()) || signed.has(key) || !mayImpersonate(access, target, chosen))
        return [];
      signed.add(key);
      const grounds = { ...signer.grounds, impersonates: name, impersonated_roles: roles };
      return capacity(view, { ...freshIdentity(name), roles, impersonator }, grounds);
    });
  });
}

/**
 * More roles can give less, by a deny or by an account of one's own. But no right needs more than
 * two: one that lets in, and one whose grants hold wherever another does.
 */
function combinations<Item>(items: readonly Item[], rolesOf: (item: Item) => Role[]): Item[][] {
  const reachesFurther = items.map((item) =>
    rolesOf(item).some(
      ({ spec: { allow = {}, options = {} } }) =>
        options.db_replication === true ||
        (modeOf(options) !== undefined &&
          Boolean(allow.db_roles?.length || !allow.db_names?.length)),
    ),
  );
  const pairs = items.flatMap((second, at) =>
    items
      .slice(0, at)
      .filter((_, before) => reachesFurther[before] || reachesFurther[at])
      .map((first) => [first, second]),
  );
  const isWholeListed = items.length < 2 || (items.length === 2 && pairs.length > 0);
  return [...items.map((item) => [item]), ...pairs, ...(isWholeListed ? [] : [[...items]])];
}

function capacity(view: ResourceView, identity: Identity, grounds: Grounds): Capacity[] {
  try {
    return [{ access: resolveAccess(view, identity), grounds }];
  } catch (error) {
    if (error instanceof PosternError) return [];
    throw error;
  }
}
