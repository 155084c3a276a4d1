import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { groupBy } from "../../common/group-by.js";
import { attemptAs } from "../admin/acting.js";
import type { AdminConnection } from "../admin/connection.js";
import type { AdminServer } from "../admin/server.js";
import { baselineOf } from "../catalog/account-note.js";
import { readAccount, readRoleNote, type AccountState } from "../catalog/accounts.js";
import { gainsAmong, type Extra } from "./extras.js";
import { canEnter, databasePlaces, rolePlace, type Place } from "./places.js";
import { faultFrom, faultOf, takeAway, transactionOf, wordsFor, type Fault } from "./remnants.js";
import { loadModules } from "./settings.js";

/** PostgreSQL 18 locks each object that it revokes on, and has room for only so many locks. */
const BATCH_SIZE = 500;
/** How long failing batches are tried statement by statement. The rest waits for the next teardown. */
const SEARCH_TIME = 5 * SECOND;
/** A lent role may also be an application's, whose prepared transactions pass in a moment. */
const TIME_TO_COMMIT = 500;

const DATABASES = `
  SELECT datname AS name FROM pg_database
  WHERE datallowconn AND NOT datistemplate AND has_database_privilege(oid, 'CONNECT')
  ORDER BY datname = $1 DESC, datname`;

type Kept = Extra & { readonly cause?: Error };

/**
 * Takes from a disabled account what it gained since its baseline, and returns what stays. It works
 * in several databases, so it cannot hold the account's lock; nobody enables the account meanwhile,
 * since its note still says that this is to be done.
 */
export async function takeBack(
  server: AdminServer,
  account: AccountState,
  home: string | undefined,
  onRevoked: (revoked: string[]) => void,
): Promise<Fault[]> {
  const faults: Fault[] = [];
  const clear = (place: Place): Promise<Kept[]> => clearPlace(place, account, onRevoked);
  const tryTo = async (work: () => Promise<Kept[]>): Promise<void> => {
    try {
      for (const kept of await work()) faults.push(faultOf(kept, kept.cause));
    } catch (error) {
      faults.push(faultFrom(error));
    }
  };

  await tryTo(() => readPrepared(server, account, home));
  await tryTo(() => clearRole(server, account, home, clear));
  await tryTo(async () => {
    for (const place of await databasePlaces(server, account, home))
      await tryTo(() => clear(place));
    return [];
  });
  return faults;
}

async function readPrepared(
  server: AdminServer,
  { oid, name, prepared }: AccountState,
  home: string | undefined,
): Promise<Kept[]> {
  if (prepared.length === 0) return [];
  if (prepared.some(({ owner }) => owner !== name)) await sleep(TIME_TO_COMMIT);
  const state = await server.withRoles(home, (each) => readAccount(each, oid, server.marker));
  return (state?.prepared ?? []).map((each) => ({ ...transactionOf(each), key: each.xid }));
}

/** An extension's setting can be reset only in a database that has the extension. */
async function clearRole(
  server: AdminServer,
  { oid }: AccountState,
  home: string | undefined,
  clear: (place: Place) => Promise<Kept[]>,
): Promise<Kept[]> {
  const place = rolePlace(server, oid, home);
  let kept = await clear(place);
  if (!kept.some((each) => each.needsModule)) return kept;
  const databases = await place.within((each) =>
    each.rows<{ name: string }>(DATABASES, home ?? ""),
  );
  for (const { name } of databases) {
    if (!kept.some((each) => each.needsModule) || !(await canEnter(server, name))) continue;
    const before = new Set(kept.map(({ key }) => key));
    kept = await clear({
      within: (work) =>
        server.withRolesIn(name, (each) => loadModules(each).then(() => work(each))),
      // What an earlier database showed to be a DBA's may be unknown in this one.
      read: async (each) => (await place.read(each)).filter(({ key }) => before.has(key)),
    });
  }
  return kept;
}

async function clearPlace(
  place: Place,
  account: AccountState,
  onRevoked: (revoked: string[]) => void,
): Promise<Kept[]> {
  const readGains = (): Promise<Extra[]> =>
    place.within(async (connection) => {
      const gains = gainsAmong(await place.read(connection), baselineOf(account));
      // Another proxy may have finished first, and what came after that is not for this baseline to judge.
      const note = await readRoleNote(connection, account.oid);
      const isSame = note?.since === account.note?.since && note?.pending === account.note?.pending;
      return isSame ? gains : [];
    });
  const gains = await readGains();
  const causes = new Map<string, Error>();
  const reachable = gains.filter(({ isOutOfReach }) => !isOutOfReach);
  if (reachable.length === 0) return gains;

  let deadline: number | undefined;
  const maySearch = (): boolean => Date.now() < (deadline ??= Date.now() + SEARCH_TIME);
  for (const batch of inBatches(reachable)) {
    const failures = await place.within((connection) => revoke(connection, batch, maySearch));
    for (const [key, error] of failures) causes.set(key, error);
  }
  // A REVOKE by the wrong role does nothing and succeeds, so only the catalog can tell.
  const left = await readGains();
  const remaining = new Set(left.map(({ key }) => key));
  for (const batch of inBatches(reachable.filter(({ key }) => !remaining.has(key)))) {
    onRevoked(batch.map(wordsFor));
  }
  return left.map((each) => ({ ...each, cause: causes.get(each.key) }));
}

function* inBatches(gains: readonly Extra[]): Generator<Extra[]> {
  for (let start = 0; start < gains.length; start += BATCH_SIZE) {
    yield gains.slice(start, start + BATCH_SIZE);
  }
}

async function revoke(
  connection: AdminConnection,
  gains: readonly Extra[],
  maySearch: () => boolean,
): Promise<Map<string, Error>> {
  const failures = new Map<string, Error>();
  await connection.run("SET LOCAL lock_timeout = '500ms'");
  for (const [by, group] of groupBy(gains, (each) => each.by)) {
    const statements = group.map(({ sql }) => sql);
    const error = await attemptAs(connection, by, statements);
    if (error === undefined) continue;
    for (const gain of group) {
      const failure = group.length > 1 && maySearch() ? await takeAway(connection, gain) : error;
      if (failure) failures.set(gain.key, failure);
    }
  }
  return failures;
}
