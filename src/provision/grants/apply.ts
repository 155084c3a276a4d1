import pg from "pg";
import { SECOND } from "../../common/duration.js";
import type { AdminConnection } from "../admin/connection.js";
import { isRace, retryingRaces, SQLSTATE } from "../admin/failures.js";
import { quoteName } from "../admin/roles.js";
import { rightsSql, statementsOn, type GrantChange } from "../model/rights.js";

/** PostgreSQL 18 locks each object that it grants on, and has room for only so many locks. */
const BATCH_SIZE = 500;
const PATIENCE = "SET LOCAL lock_timeout = '500ms'";
/** How long failing batches are split, in search of the objects at fault. */
const SEARCH_TIME = 5 * SECOND;

const LOCKED = `
  SELECT relation AS oid FROM pg_locks
  WHERE locktype = 'relation' AND mode = 'AccessExclusiveLock'
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;

/**
 * Makes as many of the changes as it can. One object is never left half changed. Returns those that
 * were given up for now, because someone holds a lock. The caller reads back what came of the rest.
 */
export async function applyChanges(
  connection: AdminConnection,
  role: string,
  changes: readonly GrantChange[],
  mayGrant: () => boolean = () => true,
): Promise<GrantChange[]> {
  const postponed: GrantChange[] = [];
  const locked = new Set<number>();
  let deadline: number | undefined;

  const apply = async (candidates: readonly GrantChange[]): Promise<void> => {
    const batch = candidates.filter((change) => !locked.has(change.target.oid));
    postponed.push(...candidates.filter((change) => locked.has(change.target.oid)));
    if (batch.length === 0) return;
    try {
      // Statements sent together are one transaction.
      await retryingRaces(() =>
        connection.run(PATIENCE, ...statementsFor(role, batch, mayGrant())),
      );
    } catch (error) {
      if (!(error instanceof pg.DatabaseError)) throw error;
      if (error.code === SQLSTATE.readOnly || error.code === SQLSTATE.undefinedObject) throw error;
      const isBusy = error.code === SQLSTATE.lockNotAvailable || isRace(error);
      if (isBusy)
        for (const { oid } of await connection.rows<{ oid: number }>(LOCKED)) locked.add(oid);

      deadline ??= Date.now() + SEARCH_TIME;
      if (batch.length > 1 && Date.now() < deadline) {
        await apply(batch.slice(0, batch.length >> 1));
        await apply(batch.slice(batch.length >> 1));
      } else if (isBusy || batch.length > 1) {
        postponed.push(...batch);
      }
    }
  };
  for (let start = 0; start < changes.length; start += BATCH_SIZE) {
    await apply(changes.slice(start, start + BATCH_SIZE));
  }
  return postponed;
}

function statementsFor(role: string, changes: readonly GrantChange[], mayGrant: boolean): string[] {
  const name = quoteName(role);
  const revoking = changes.filter((change) => change.revokes);
  const granting = changes.filter((change) => mayGrant && change.rights.length > 0);
  return [
    ...statementsOn(revoking, ({ revokes = "" }) => `REVOKE ${revokes}`, `FROM ${name} CASCADE`),
    ...statementsOn(granting, ({ rights }) => `GRANT ${rightsSql(rights)}`, `TO ${name}`),
  ];
}
