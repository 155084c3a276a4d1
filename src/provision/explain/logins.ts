import { setImmediate as yieldToOthers } from "node:timers/promises";
import { perObject } from "../../common/cached.js";
import { groupBy } from "../../common/group-by.js";
import type { Warning, Way } from "../../contract/provision.js";
import { capacitiesOf, type Capacity } from "../../policy/capacities.js";
import { decide } from "../../policy/decide.js";
import type { Provisioning } from "../../policy/reach.js";
import type { Doubts } from "../../policy/servers.js";
import type { ResourceView } from "../../resources/view.js";
import { faultOfDbRole } from "../accounts/db-roles.js";
import type { AdminConnection } from "../admin/connection.js";
import { hasAccountNote, isProvisioned, quoteName, readNote } from "../admin/roles.js";
import { isAccountOf } from "../catalog/account-note.js";
import { readStandings } from "../catalog/accounts.js";
import type { CatalogObject } from "../model/catalog.js";
import { PUBLIC, readNativeRights, type NativeRights } from "./native-rights.js";

// The connections that people could open to one database, and what the server says of their accounts.

/** A person, in one capacity, connected as one account. */
export interface Login extends Capacity {
  readonly dbUser: string;
  readonly provisioning?: Provisioning;
  readonly doubts?: Doubts;
}

interface SharedAccount {
  readonly dbUser: string;
  readonly wasProvisioned: boolean;
}

/** What a connection would get. It opens nothing. Without `dbUser`, it is to the person's own account. */
export function loginTo(
  view: ResourceView,
  capacity: Capacity,
  {
    service,
    dbName,
    dbUser,
    wasProvisioned,
  }: { service: string; dbName: string } & Partial<SharedAccount>,
): Login | undefined {
  const { access } = capacity;
  const target = { service, dbName, dbUser: dbUser ?? access.identity.user, replication: false };
  const decision = decide(view, access, target);
  if (!decision.allowed || (dbUser === undefined) !== (decision.provisioning !== undefined))
    return undefined;
  if (wasProvisioned && decision.isByWildcard) return undefined;
  return {
    ...capacity,
    dbUser: decision.dbUser,
    provisioning: decision.provisioning,
    doubts: decision.doubts,
  };
}

/** In the order of the capacities. */
export function loginsTo(
  view: ResourceView,
  capacities: readonly Capacity[],
  place: { service: string; dbName: string },
  sharedAccounts: readonly SharedAccount[] = [],
): Login[] {
  return capacities.flatMap((capacity) =>
    [undefined, ...sharedAccounts].flatMap(
      (account) => loginTo(view, capacity, { ...place, ...account }) ?? [],
    ),
  );
}

export const byCapacity = perObject((logins: readonly Login[]) =>
  [...groupBy(logins, ({ grounds }) => grounds)].map(([grounds, same]) => ({
    grounds,
    logins: same,
  })),
);

/** A report does not log in as a shared account, and so cannot ask what a connection does. */
export function doubtsOn(logins: readonly Login[]): Warning[] {
  return [
    ...new Set(logins.flatMap(({ dbUser, doubts }) => (doubts?.adminOf.length ? dbUser : []))),
  ].map((name) => ({
    message: `${quoteName(name)} is the admin_user of another db resource. If that is this server too, db_users: * does not reach it, though it is listed here`,
  }));
}

const SHARED_ACCOUNTS = `
  SELECT r.rolname AS "dbUser", ${hasAccountNote("r")} AS "wasProvisioned" FROM pg_roles r
  WHERE r.rolcanlogin AND NOT ${isProvisioned("r", "$1")}
    AND has_database_privilege(r.oid, current_database(), 'CONNECT')
  ORDER BY 1`;

export function readSharedAccounts(
  connection: AdminConnection,
  marker: string,
): Promise<SharedAccount[]> {
  return connection.rows(SHARED_ACCOUNTS, marker);
}

/** A role whose rights a login has without postern granting them one by one. */
export interface Source {
  readonly through: Exclude<Way["through"], "db_permissions">;
  readonly role: string;
}

export interface ServerFacts {
  readonly native: NativeRights;
  readonly sourcesOf: (login: Login) => Source[];
  /** Why its account cannot be set up, if it cannot. */
  readonly faultOf: (login: Login) => string | undefined;
  /** Logins with equal provisioning hold the same, if this is equal too. */
  readonly particularsOf: (login: Login) => string;
}

export async function readServerFacts(
  connection: AdminConnection,
  marker: string,
  logins: readonly Login[],
  targets: readonly CatalogObject[],
): Promise<ServerFacts> {
  const accounts = [...new Set(logins.flatMap((each) => (each.provisioning ? each.dbUser : [])))];
  const roles = [
    ...new Set([marker, ...logins.flatMap((each) => each.provisioning?.dbRoles ?? each.dbUser)]),
  ];
  const standings = await readStandings(connection, [...roles, ...accounts], marker);
  const { native, grantees } = await readNativeRights(connection, { roles, accounts }, targets);
  // An earlier person's account of that name is put aside at the first connection.
  const isOwn = ({ dbUser, access }: Login): boolean =>
    isAccountOf(readNote(standings.get(dbUser)?.comment ?? null), access.personId);
  return {
    native,
    particularsOf: ({ dbUser }) =>
      grantees.has(dbUser) || standings.get(dbUser)?.isProvisioned === false ? dbUser : "",
    sourcesOf: perObject((login: Login): Source[] => {
      const { dbUser, provisioning } = login;
      if (provisioning === undefined)
        return [
          { through: "db_users", role: dbUser },
          { through: "public", role: PUBLIC },
        ];
      return [
        ...provisioning.dbRoles.map((role) => ({ through: "db_roles", role }) as const),
        ...(isOwn(login) ? [{ through: "account", role: dbUser } as const] : []),
        { through: "marker_role", role: marker },
        { through: "public", role: PUBLIC },
      ];
    }),
    faultOf({ dbUser, provisioning }) {
      if (provisioning === undefined) return undefined;
      if (standings.get(dbUser)?.isProvisioned === false) {
        return `the database already has a role ${quoteName(dbUser)} that postern does not manage`;
      }
      const faults = provisioning.dbRoles.map((role) =>
        faultOfDbRole(connection, role, standings.get(role), marker),
      );
      return faults.find(Boolean)?.message;
    },
  };
}

/** Each user's capacities, worked out without holding up the sessions on this thread. */
export async function everyone(view: ResourceView): Promise<Map<string, Capacity[]>> {
  const people = new Map<string, Capacity[]>();
  for (const { metadata } of view.list("user")) {
    people.set(metadata.name, capacitiesOf(view, metadata.name));
    await yieldToOthers();
  }
  return people;
}
