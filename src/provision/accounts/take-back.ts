import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { groupBy } from "../../common/group-by.js";
import { attemptAs } from "../admin/acting.js";
import type { AdminConnection } from "../admin/connection.js";
import type { AdminServer } from "../admin/server.js";
import { readAccount, readRoleNote, type AccountState } from "../catalog/accounts.js";
import { gainsAmong, type Extra } from "./extras.js";
import { baselineOf } from "./note.js";
import { canEnter, databasePlaces, rolePlace, type Place } from "./places.js";
import { faultFrom, faultOf, takeAway, transactionOf, wordsFor, type Fault } from "./remnants.js";
import { loadModules } from "./settings.js";

/** PostgreSQL 18 locks each object that it revokes on, and has room for only so many locks. */
const BATCH_SIZE = 500;
/** How long a failing batch is tried statement by statement. The rest waits for the next teardown. */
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
  const causes = new Map<string, Error | undefined>();
  const isUntried = ({ key, isOutOfReach }: Extra): boolean => !isOutOfReach && !causes.has(key);
  const readGains = async (connection: AdminConnection): Promise<Extra[]> => {
    const gains = gainsAmong(await place.read(connection), baselineOf(account));
    // Another proxy may have finished first, and what came after that is not for this baseline to judge.
    const note = await readRoleNote(connection, account.oid);
    const isSame = note?.since === account.note?.since && note?.pending === account.note?.pending;
    return isSame ? gains : [];
  };

  for (;;) {
    const { batch, failures, left } = await place.within(async (connection) => {
      const gains = await readGains(connection);
      const batch = gains.filter(isUntried).slice(0, BATCH_SIZE);
      const failures = await revoke(connection, batch);
      // A REVOKE by the wrong role does nothing and succeeds, so only the catalog can tell.
      return { batch, failures, left: batch.length === 0 ? gains : await readGains(connection) };
    });
    for (const { key } of batch) causes.set(key, failures.get(key));
    const remaining = new Set(left.map(({ key }) => key));
    const revoked = batch.filter(({ key }) => !remaining.has(key) && !failures.has(key));
    if (revoked.length > 0) onRevoked(revoked.map(wordsFor));
    if (!left.some(isUntried))
      return left.map((each) => ({ ...each, cause: causes.get(each.key) }));
  }
}

async function revoke(
  connection: AdminConnection,
  gains: readonly Extra[],
): Promise<Map<string, Error>> {
  const failures = new Map<string, Error>();
  if (gains.length === 0) return failures;
  await connection.run("SET LOCAL lock_timeout = '500ms'");
  const deadline = Date.now() + SEARCH_TIME;
  for (const [by, group] of groupBy(gains, (each) => each.by)) {
    const statements = group.map(({ sql }) => sql);
    const error = await attemptAs(connection, by, statements);
    if (error === undefined) continue;
    for (const gain of group) {
      const mayPassAlone = group.length > 1 && Date.now() < deadline;
      const failure = mayPassAlone ? await takeAway(connection, gain) : error;
      if (failure) failures.set(gain.key, failure);
    }
  }
  return failures;
}
