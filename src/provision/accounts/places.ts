// Where an account's extras are: on the role itself, and in each database that names it.
import { PosternError } from "../../common/errors.js";
import type { AdminConnection } from "../admin/connection.js";
import { retryingRaces, SQLSTATE, sqlstateOf } from "../admin/failures.js";
import { quoteName, revokeSql } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readAccount, type AccountState } from "../catalog/accounts.js";
import { readTakenObjects } from "../catalog/taken-over.js";
import { readClosedGrants, readDirectGrants } from "./direct-grants.js";
import { keyFor, type Extra } from "./extras.js";
import { membershipOf } from "./remnants.js";
import { readSettings } from "./settings.js";

const CLOSED: readonly (string | undefined)[] = [
  SQLSTATE.badAuthorization,
  SQLSTATE.insufficientPrivilege,
  SQLSTATE.notAccepting,
  SQLSTATE.unknownDatabase,
];

export interface Place {
  /** One transaction there. It is repeated if it loses a race. */
  within<T>(work: (connection: AdminConnection) => Promise<T>): Promise<T>;
  read(connection: AdminConnection): Promise<Extra[]>;
}

export function rolePlace(server: AdminServer, oid: number, home: string | undefined): Place {
  return {
    within: (work) => server.withRoles(home, work),
    async read(connection) {
      const state = await readAccount(connection, oid, server.marker);
      if (state === undefined) return [];
      const isNamed = state.namedIn.some((each) => each.oid === 0);
      return [
        ...extrasOfRole(connection, state, server.marker),
        ...(await readSettings(connection, state)),
        ...(isNamed ? await readDirectGrants(connection, oid, { oid: 0 }) : []),
        ...(await readTaken(connection, state, { oid: 0 })),
      ];
    },
  };
}

export async function databasePlaces(
  server: AdminServer,
  account: AccountState,
  home: string | undefined,
): Promise<Place[]> {
  const places: Place[] = [];
  const named = [...account.namedIn, ...account.takenIn];
  for (const [oid, dbName] of new Map(named.map((each) => [each.oid, each.dbName]))) {
    if (dbName === null) continue;
    const open: Place = {
      within: (work) =>
        retryingRaces(() =>
          server.inDatabase(dbName, (each) => each.transaction("BEGIN", () => work(each))),
        ),
      read: async (connection) => [
        ...(await readTaken(connection, account, { oid, dbName })),
        ...(await readDirectGrants(connection, account.oid, { oid, dbName })),
      ],
    };
    const closed: Place = {
      within: (work) => server.withRoles(home, work),
      read: (connection) => readClosedGrants(connection, account.oid, { oid, dbName }),
    };
    places.push((await canEnter(server, dbName)) ? open : closed);
  }
  return places;
}

/** Takes an admin session in each database in turn, so the caller must not hold one. */
export async function readExtras(
  server: AdminServer,
  account: AccountState,
  home: string | undefined,
): Promise<Extra[]> {
  const found: Extra[][] = [];
  const inDatabases = await databasePlaces(server, account, home);
  for (const place of [rolePlace(server, account.oid, home), ...inDatabases]) {
    found.push(await place.within((connection) => place.read(connection)));
  }
  return found.flat();
}

export async function canEnter(server: AdminServer, dbName: string): Promise<boolean> {
  try {
    return await server.inDatabase(dbName, () => Promise.resolve(true));
  } catch (error) {
    if (error instanceof PosternError && CLOSED.includes(sqlstateOf(error))) return false;
    throw error;
  }
}

async function readTaken(
  connection: AdminConnection,
  { oid, name, note, takenIn }: AccountState,
  place: { oid: number; dbName?: string },
): Promise<Extra[]> {
  if (!note?.mark || !takenIn.some((each) => each.oid === place.oid)) return [];
  const objects = await readTakenObjects(connection, oid, note.mark, place.oid);
  return objects.map(({ key, target, heir }) => ({
    key: keyFor(key, "owner"),
    what: `ownership of ${target}${heir === null ? ", whose earlier owner is not known" : ` (for ${heir})`}`,
    sql: `ALTER ${target} OWNER TO ${heir ?? "EARLIER_OWNER"}`,
    by: name,
    dbName: place.dbName,
    isNeverKept: true,
    isOutOfReach: heir === null,
  }));
}

function extrasOfRole(connection: AdminConnection, state: AccountState, marker: string): Extra[] {
  const { name } = state;
  return [
    ...state.attributes.map((attribute) => ({
      key: keyFor(attribute),
      what: attribute,
      sql: `ALTER ROLE ${quoteName(name)} NO${attribute}`,
      isNeverKept: attribute === "SUPERUSER" || attribute === "CREATEROLE",
    })),
    ...state.markerGrantors.map((grantor) => {
      const { sql, by } = membershipOf(connection, name, { role: marker, grantor });
      return {
        key: keyFor("marker", grantor),
        what: `ADMIN OPTION on ${quoteName(marker)}`,
        sql: sql.replace("REVOKE", "REVOKE ADMIN OPTION FOR"),
        by,
        isNeverKept: !state.isMarked,
      };
    }),
    ...state.deputies.map((member) => ({
      key: keyFor("deputy", member),
      what: `${quoteName(member)} as a member`,
      sql: revokeSql(connection, { role: name, member, grantor: name }),
    })),
  ];
}
