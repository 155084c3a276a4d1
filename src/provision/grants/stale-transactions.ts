import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { groupBy } from "../../common/group-by.js";
import { endBackends } from "../admin/backends.js";
import type { AdminConnection } from "../admin/connection.js";
import { isProvisioned } from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import type { SharedRole } from "./synchronize.js";

const GRACE = 3 * SECOND;

interface Transaction {
  readonly account: string;
  readonly pid: number;
  readonly id: string;
}

const USING = `
  SELECT DISTINCT r.rolname AS account, l.pid, l.virtualtransaction AS id
  FROM pg_locks l JOIN pg_stat_activity a USING (pid) JOIN pg_roles r ON r.oid = a.usesysid
  WHERE l.locktype = 'relation' AND l.granted AND l.relation = ANY($1::oid[]) AND a.datname = $2
    AND r.oid IN (SELECT member FROM pg_auth_members WHERE pg_get_userbyid(roleid) = $3)
    AND ${isProvisioned("r", "$4")}`;

/**
 * A transaction that already has a table in use need not hear of a revoke, and can go on reading
 * for as long as it stays open. This gives those a moment to finish, and ends the rest. Never rejects.
 */
export async function endStaleTransactions(
  server: AdminServer,
  { name, dbName }: SharedRole,
  relations: readonly number[],
): Promise<void> {
  const find = (connection: AdminConnection): Promise<Transaction[]> =>
    connection.rows(USING, relations, dbName, name, server.marker);
  try {
    const earlier = new Set((await server.withRoles(dbName, find)).map(({ id }) => id));
    if (earlier.size === 0) return;
    await sleep(GRACE, undefined, { ref: false });
    await server.withRoles(dbName, async (connection) => {
      const stale = (await find(connection)).filter(({ id }) => earlier.has(id));
      for (const [account, group] of groupBy(stale, (each) => each.account)) {
        const pids = group.map(({ pid }) => pid);
        const ended = await endBackends(connection, account, pids);
        server.logger.warn({ account, pids, ended }, "a transaction outlived a right that it used");
      }
    });
  } catch (error) {
    server.logger.warn(
      { err: error, role: name },
      "cannot look for transactions on revoked rights",
    );
  }
}
