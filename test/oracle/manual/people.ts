// docs/explanations/access.md and the guides on requests, certificates and locks: who gets in.
import { ADMIN, PEOPLE, unique, without, type Login, type Terms, type World } from "./world.js";

const lists = (list: string[] = [], name: string) => list.includes(name) || list.includes("*");
const specsOf = (world: World, roles: string[]) =>
  unique(roles).map((name) => ({ allow: {}, deny: {}, options: {}, ...world.specs.role[name] }));
const standing = (world: World, user: string): string[] => world.specs.user[user]?.roles ?? [];

export function subsets<T>(items: T[]): T[][] {
  return items.reduce((all, item) => [...all, ...all.map((each) => [...each, item])], [[]]);
}

/** Some role allows it, and none denies it. */
function permits(world: World, roles: string[], field: string, role: string): boolean {
  const says = (side) =>
    specsOf(world, roles).some((spec) => lists(spec[side][field]?.roles, role));
  return says("allow") && !says("deny");
}

export const mayRequest = (world: World, user: string, role: string) =>
  permits(world, standing(world, user), "request", role);

export function requestsInForce(world: World, user: string): string[] {
  return Object.keys(world.requests).filter((id) => {
    const { user: owner, state, roles } = world.requests[id];
    return (
      owner === user && state === "approved" && roles.every((each) => mayRequest(world, user, each))
    );
  });
}

/** The roles of the person who logged in, whomever they impersonate. */
function ownRoles(world: World, { user, requests = [] }: Login): string[] {
  return [...standing(world, user), ...requests.flatMap((id) => world.requests[id].roles)];
}

/** Whether there can be such a certificate, locks aside. */
export function exists(world: World, login: Login): boolean {
  const { user, requests = [], as } = login;
  if (!world.specs.user[user] || without(requests, requestsInForce(world, user)).length > 0)
    return false;
  if (!as) return true;
  if (as.roles.length === 0 || !as.roles.every((role) => world.specs.role[role])) return false;
  if (as.user !== user && without(as.roles, standing(world, as.user)).length > 0) return false;
  return specsOf(world, ownRoles(world, login)).some(({ allow: { impersonate } }) => {
    const coversUser = as.user === user ? !impersonate?.users : lists(impersonate?.users, as.user);
    return coversUser && as.roles.every((role) => lists(impersonate?.roles, role));
  });
}

export function isLocked(world: World, login: Login): boolean {
  const { user, requests = [], as } = login;
  const roles = [
    ...ownRoles(world, login),
    ...(as ? [...as.roles, ...standing(world, as.user)] : []),
  ];
  return Object.values(world.locks).some(
    (target) =>
      (target.user && [user, as?.user].includes(target.user)) ||
      roles.includes(target.role) ||
      requests.includes(target.access_request),
  );
}

export const works = (world: World, login: Login) =>
  exists(world, login) && !isLocked(world, login);

/** Every certificate that the person could have, the plain login first. Some may be locked. */
export function loginsOf(world: World, user: string): Login[] {
  const own = subsets(requestsInForce(world, user)).map((requests) =>
    requests.length > 0 ? { user, requests } : { user },
  );
  const borrowed = own.flatMap((login) => {
    const roles = specsOf(world, ownRoles(world, login)).flatMap(
      ({ allow }) => allow.impersonate?.roles ?? [],
    );
    return subsets(unique(roles).sort()).flatMap((some) =>
      world.people.map((other) => ({ ...login, as: { user: other, roles: some } })),
    );
  });
  return [...own, ...borrowed].filter((login) => exists(world, login));
}

export const nameOf = (login: Login) => login.as?.user ?? login.user;

/** The roles whose `allow` counts, and those whose `deny` does. */
export function rolesOf(world: World, login: Login) {
  const allowing = login.as?.roles ?? ownRoles(world, login);
  const denying = [...allowing, ...standing(world, nameOf(login))];
  return { allowing: specsOf(world, allowing), denying: specsOf(world, denying) };
}

/** Undefined if the connection is refused. */
export function termsFor(
  world: World,
  login: Login,
  account: string,
  db: string,
): Terms | undefined {
  if (!works(world, login)) return undefined;
  const reaches = ({ db_labels }) =>
    db_labels !== undefined &&
    (db_labels["*"] === "*" || [db_labels.env].flat().includes(world.specs.db.main.env));
  const { allowing, denying } = rolesOf(world, login);
  const denies = denying.map((spec) => spec.deny);
  if (
    denies.some(
      (deny) => reaches(deny) || lists(deny.db_users, account) || lists(deny.db_names, db),
    )
  ) {
    return undefined;
  }

  const reaching = allowing.filter(({ allow }) => reaches(allow));
  const admitting = reaching.filter(({ allow }) => lists(allow.db_names, db));
  const providing = reaching.filter(
    ({ options }) => (options.create_db_user_mode ?? "off") !== "off",
  );
  if (providing.length === 0) {
    const isShared = account !== ADMIN && !PEOPLE.includes(account);
    const isAllowed = isShared && admitting.some(({ allow }) => lists(allow.db_users, account));
    return isAllowed ? { account, db, dbRoles: [], allow: [], deny: [] } : undefined;
  }
  if (account !== nameOf(login) || admitting.length === 0) return undefined;

  const drops = providing.some(({ options }) => options.create_db_user_mode === "best_effort_drop");
  return {
    account,
    db,
    mode: drops ? "best_effort_drop" : "keep",
    dbRoles: unique(providing.flatMap(({ allow }) => allow.db_roles ?? []))
      .filter((role) => !denies.some((deny) => lists(deny.db_roles, role)))
      .sort(),
    allow: providing
      .filter(({ allow }) => !allow.db_names?.length || lists(allow.db_names, db))
      .flatMap(({ allow }) => allow.db_permissions ?? []),
    deny: denies.flatMap((deny) => deny.db_permissions ?? []),
  };
}

/** Whether the login may approve that request, by a review or outright. */
export function mayApprove(world: World, login: Login, id: string, outright?: boolean): boolean {
  const { user, roles } = world.requests[id];
  if (!works(world, login) || login.as || login.user === user) return false;
  const own = ownRoles(world, login);
  return outright
    ? specsOf(world, own).some(({ allow }) => allow.rules?.length > 0)
    : roles.every((role) => permits(world, own, "review_requests", role));
}

/** What a login of one's own may do in postern itself. A rule that names its own holder gives nothing. */
export function rightsInPostern(world: World, login: Login): string[] {
  const own = ownRoles(world, login);
  const roles = Object.keys(world.specs.role);
  return [
    ...roles.filter((role) => mayRequest(world, login.user, role)).map((role) => `request ${role}`),
    ...roles
      .filter((role) => permits(world, own, "review_requests", role))
      .map((role) => `review ${role}`),
    ...specsOf(world, own).flatMap(({ allow: { rules, impersonate } }) => [
      ...(rules?.length > 0 ? ["decide"] : []),
      ...(impersonate?.roles ?? []).flatMap((role) =>
        without(impersonate.users ?? ["oneself"], [login.user]).map(
          (user) => `impersonate ${user} ${role}`,
        ),
      ),
    ]),
  ];
}
