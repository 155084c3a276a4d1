// The one decision on a connection. `authorize` acts on it, and `explain` reports it.
import { quote } from "../common/suggest.js";
import type { Database } from "../resources/kinds.js";
import type { ResourceView } from "../resources/view.js";
import { accountName } from "../sql/account-name.js";
import { MAX_NAME_BYTES } from "../sql/name-limit.js";
import { standingAccess, type Access } from "./access.js";
import type { BoundRole } from "./bound-role.js";
import { rolesByRequest } from "./held-requests.js";
import {
  covers,
  provisioningOf,
  provisions,
  rolesReaching,
  sortedSet,
  type Provisioning,
} from "./reach.js";
import { doubtsAbout, managersOf, ownerOf, type Doubts } from "./servers.js";

export interface Target {
  readonly service: string;
  readonly dbUser: string;
  /** Empty means the database user's name, as in PostgreSQL. */
  readonly dbName: string;
  /** A subset of the person's `db_roles`. Empty or absent means all of them. */
  readonly dbRoles?: readonly string[];
  readonly replication: boolean;
}

export interface Allowed {
  readonly allowed: true;
  readonly role: string;
  readonly database: Database;
  /** These two are exactly what is sent to the database. */
  readonly dbUser: string;
  readonly dbName: string;
  readonly provisioning?: Provisioning;
  /** Only a `*` in `db_users` allows the account. */
  readonly isByWildcard: boolean;
  /** For a shared account: what the server itself must rule out before the login. */
  readonly doubts?: Doubts;
}

interface Refused {
  readonly allowed: false;
  readonly reason: string;
  readonly hint: string;
  /** The person cannot see this database, so the reason is not for them. */
  readonly isHidden?: boolean;
  /** The role and its field that decided, where one did. */
  readonly role?: string;
  readonly rule?: string;
}

export type Decision = Allowed | Refused;

export const SEE_LISTING = "See what you can reach with: postern db ls";

function refused(reason: string, hint: string, more?: Partial<Refused>): Refused {
  return { allowed: false, reason, hint, ...more };
}

export function decide(view: ResourceView, access: Access, target: Target): Decision {
  if (target.dbUser === "")
    return refused("no database user was given", "Name one with --db-user.");
  const offRoute = checkRoute(access, target);
  if (offRoute !== undefined) return offRoute;

  const database = view.get("db", target.service);
  const reaching = database === undefined ? [] : rolesReaching(access, database);
  if (database === undefined || reaching.length === 0)
    return unreached(access, target.service, database);

  const account = accountName(access.identity.user);
  const isOwnName = provisions(reaching) && target.dbUser === access.identity.user;
  const dbUser = isOwnName ? account : target.dbUser;
  const dbName = target.dbName === "" ? dbUser : target.dbName;
  const provisioning = provisioningOf(access, reaching, dbName);
  const refusal =
    checkName("user", dbUser) ??
    checkName("name", dbName) ??
    checkDenied(access, dbUser, dbName) ??
    (provisioning && checkOwnAccount(database, account, dbUser));
  if (refusal !== undefined) return refusal;

  const byName = reaching.filter(({ allow }) => covers(allow.dbNames, dbName));
  const allowing = provisioning
    ? byName
    : byName.filter(({ allow }) => covers(allow.dbUsers, dbUser));
  const named = allowing.find(({ allow }) => allow.dbUsers.includes(dbUser));
  const role = named ?? allowing[0];
  if (role === undefined) {
    const who = provisioning ? "" : `database user ${quote(dbUser)} with `;
    return refused(
      `no role allows ${who}database name ${quote(dbName)} on ${quote(target.service)}`,
      SEE_LISTING,
    );
  }

  const isByWildcard = provisioning === undefined && named === undefined;
  const wanted = target.dbRoles?.length ? target.dbRoles : (access.identity.route?.dbRoles ?? []);
  return (
    (isByWildcard ? checkWildcard(view, database, dbUser) : undefined) ??
    checkDbRoles(wanted, provisioning) ??
    (target.replication ? checkReplication(access, reaching) : undefined) ?? {
      allowed: true,
      role: role.name,
      database,
      dbUser,
      dbName,
      provisioning:
        provisioning && wanted.length > 0
          ? { ...provisioning, dbRoles: sortedSet(wanted) }
          : provisioning,
      isByWildcard,
      doubts: provisioning ? undefined : doubtsAbout(view, database, dbUser, isByWildcard),
    }
  );
}

function checkRoute({ identity: { route, user } }: Access, target: Target): Refused | undefined {
  if (route === undefined) return undefined;
  const pinned = (what: string, value: string, asked: string): Refused =>
    refused(
      `this certificate is for ${what} ${quote(value)}, not ${quote(asked)}`,
      "Connect with that, or get another certificate with: postern db login",
    );
  const { service, dbUser, dbName, dbRoles = [] } = route;
  const asAccount = (name: string): string => (name === user ? accountName(user) : name);
  const askedName = target.dbName || target.dbUser;
  const otherRole = target.dbRoles?.find((role) => dbRoles.length > 0 && !dbRoles.includes(role));
  if (service !== target.service) return pinned("database", service, target.service);
  if (dbUser && asAccount(dbUser) !== asAccount(target.dbUser))
    return pinned("database user", dbUser, target.dbUser);
  if (dbName && dbName !== askedName) return pinned("database name", dbName, askedName);
  return otherRole === undefined ? undefined : pinned("database roles", dbRoles.join(), otherRole);
}

function unreached(access: Access, service: string, database: Database | undefined): Refused {
  const hidden = (reason: string, more?: Partial<Refused>): Refused =>
    refused(reason, SEE_LISTING, { isHidden: true, ...more });
  if (database === undefined) return hidden(`there is no database ${quote(service)}`);
  const denying = access.roles.find(({ deny }) => deny.matchesDatabase(database));
  if (denying === undefined) return hidden(`no role's db_labels match ${quote(service)}`);
  const rule = denying.deny.matchesLabels(database)
    ? "deny.db_labels"
    : "deny.db_labels_expression";
  return hidden(`role ${quote(denying.name)} denies database ${quote(service)}`, {
    role: denying.name,
    rule,
  });
}

/** PostgreSQL would read such a name as another one than was checked. */
function checkName(what: "user" | "name", name: string): Refused | undefined {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES && !/[\0\p{Cs}]/u.test(name)) return undefined;
  return refused(
    `the database ${what} ${quote(name)} is longer than ${MAX_NAME_BYTES} bytes or is not valid text`,
    "Give the name as PostgreSQL stores it.",
  );
}

function checkDenied(access: Access, dbUser: string, dbName: string): Refused | undefined {
  for (const { name: role, deny } of access.roles) {
    const denies = (what: string, value: string): Refused =>
      refused(`role ${quote(role)} denies database ${what} ${quote(value)}`, SEE_LISTING, {
        role,
        rule: `deny.db_${what}s`,
      });
    if (covers(deny.dbUsers, dbUser)) return denies("user", dbUser);
    if (covers(deny.dbNames, dbName)) return denies("name", dbName);
  }
  return undefined;
}

function checkOwnAccount(database: Database, account: string, dbUser: string): Refused | undefined {
  const { name } = database.metadata;
  const admin = database.spec.admin_user?.name;
  if (dbUser !== account) {
    return refused(
      `on ${quote(name)} you have an account of your own, so the database user must be ${quote(account)}`,
      `Connect with --db-user ${account}, or give ${account} as the user in your client.`,
    );
  }
  if (!admin) {
    return refused(
      `your roles ask for an account to be made on ${quote(name)}, which has no admin_user`,
      `Ask an administrator to set spec.admin_user.name in db/${name}.`,
    );
  }
  return admin === account
    ? refused(
        `your name is that of the admin_user of ${quote(name)}`,
        "Ask an administrator to rename one of them.",
      )
    : undefined;
}

/** `*` reaches neither the account that makes accounts nor one that was made for someone. */
function checkWildcard(
  view: ResourceView,
  database: Database,
  dbUser: string,
): Refused | undefined {
  const managers = managersOf(view, database);
  if (managers.length === 0) return undefined;
  const hint = "Choose another database user.";
  if (managers.some(({ spec }) => spec.admin_user?.name === dbUser)) {
    return refused(
      `${quote(dbUser)} is the database's admin_user, which db_users: * does not reach`,
      hint,
    );
  }
  // Whatever locks there are. The server is asked in any case, so this only lets `explain` know.
  const owner = ownerOf(view, dbUser);
  const roles = owner ? standingAccess(view, owner, rolesByRequest(view, owner)).roles : [];
  const isProvisioned = roles.some(
    ({ mode, allow }) => mode && managers.some((each) => allow.matchesDatabase(each)),
  );
  return isProvisioned
    ? refused(`${quote(dbUser)} is a person's own account, which db_users: * does not reach`, hint)
    : undefined;
}

function checkDbRoles(
  wanted: readonly string[],
  provisioning: Provisioning | undefined,
): Refused | undefined {
  const allowed = provisioning?.dbRoles ?? [];
  const other = wanted.find((role) => !allowed.includes(role));
  if (other === undefined) return undefined;
  return refused(
    `no role gives you the database role ${quote(other)} here`,
    allowed.length === 0 ? "Leave out --db-roles." : `Choose from: ${allowed.join(", ")}.`,
  );
}

/** The option counts in a role that reaches this database, or that has no labels to limit it by. */
function checkReplication(access: Access, reaching: readonly BoundRole[]): Refused | undefined {
  const unlimited = access.roles.filter(({ allow }) => !allow.labels && !allow.expression);
  if ([...reaching, ...unlimited].some(({ options }) => options.db_replication === true))
    return undefined;
  return refused(
    "replication connections need a role with the option db_replication",
    "Ask an administrator for one, or connect without replication.",
  );
}
