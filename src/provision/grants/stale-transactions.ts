import { setTimeout as sleep } from "node:timers/promises";
import { groupBy } from "../../common/group-by.js";
import { endBackends } from "../admin/backends.js";
import type { AdminConnection } from "../admin/connection.js";
import { retryingRaces } from "../admin/failures.js";
import { isProvisioned } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import type { Target } from "../model/right-set.js";
import type { SharedRole } from "./synchronize.js";

type Place = Pick<SharedRole, "name" | "dbName">;

interface Transaction {
  readonly pid: number;
  readonly id: string;
}

// A call takes no lock, so once a routine is out of reach any open transaction may be using it.
const USING = `
  WITH members AS MATERIALIZED (
    SELECT a.pid, schemas, EXISTS (
        SELECT FROM pg_proc p WHERE p.pronamespace = ANY(schemas)
          OR p.oid = ANY($2::oid[]) AND NOT has_function_privilege(r.oid, p.oid, 'EXECUTE')) AS lost_routine
    FROM pg_stat_activity a JOIN pg_roles r ON r.oid = a.usesysid,
      LATERAL (SELECT ARRAY(SELECT s FROM unnest($3::oid[]) s
                            WHERE NOT has_schema_privilege(r.oid, s, 'USAGE')) AS schemas) closed
    WHERE a.datname = current_database() AND ${isProvisioned("r", "$5")}
      AND r.oid IN (SELECT member FROM pg_auth_members WHERE pg_get_userbyid(roleid) = $4))
  SELECT DISTINCT pid, l.virtualtransaction AS id
  FROM members JOIN pg_locks l USING (pid) LEFT JOIN pg_class c ON c.oid = l.relation
  WHERE l.granted AND (l.relation = ANY($1::oid[]) OR c.relnamespace = ANY(schemas)
    OR lost_routine AND l.locktype = 'virtualxid')`;

/**
 * A transaction that already has an object in use need not hear of a revoke, and can go on using it
 * for as long as it stays open. This gives those some time, and returns the backends that remain.
 */
export async function awaitStaleTransactions(
  server: AdminServer,
  { name, dbName }: Place,
  lost: readonly Target[],
  time: number,
): Promise<number[]> {
  const oids = [["TABLE", "SEQUENCE"], ["ROUTINE"], ["SCHEMA"]].map((types) =>
    lost.filter(({ type }) => types.includes(type)).map(({ oid }) => oid),
  );
  const find = (): Promise<Transaction[]> =>
    retryingRaces(() =>
      server.inDatabase(dbName, (each) => each.rows(USING, ...oids, name, server.marker)),
    );
  const earlier = new Set(lost.length === 0 ? [] : (await find()).map(({ id }) => id));
  if (earlier.size === 0) return [];
  await sleep(time, undefined, { ref: false });
  return (await find()).filter(({ id }) => earlier.has(id)).map(({ pid }) => pid);
}

export function readBackends(
  connection: AdminConnection,
  pids: readonly number[],
): Promise<{ account: string; pid: number }[]> {
  return connection.rows(
    "SELECT usename AS account, pid FROM pg_stat_activity WHERE pid = ANY($1::int[])",
    pids,
  );
}

/**
 * The server that has a session ends it, since only that one can tell the client why. If it has not
 * done so by the time that `overdue` gives the backends, they are ended from here. Never rejects.
 */
export async function endOverdue(
  server: AdminServer,
  home: string | undefined,
  overdue: Promise<readonly number[]>,
): Promise<void> {
  try {
    const all = await overdue;
    if (all.length === 0) return;
    await server.withRoles(home, async (connection) => {
      const backends = await readBackends(connection, all);
      for (const [account, group] of groupBy(backends, (each) => each.account)) {
        const pids = group.map(({ pid }) => pid);
        const ended = await endBackends(connection, account, pids);
        server.logger.warn({ account, pids, ended }, "a session outlived a right that it used");
      }
    });
  } catch (error) {
    server.logger.warn({ err: error }, "cannot look for sessions on revoked rights");
  }
}
