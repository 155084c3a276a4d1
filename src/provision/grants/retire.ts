import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE } from "../../common/duration.js";
import type { AdminConnection } from "../admin/connection.js";
import { retryingRaces } from "../admin/failures.js";
import {
  grantRightsSql,
  lockRole,
  quoteName,
  readNote,
  RETIRED_PREFIX,
  revokeSql,
} from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { lockAccount } from "../catalog/account-note.js";
import { readAccount } from "../catalog/accounts.js";
import { listGrantRoles, readGrantRole, type GrantRoleState } from "../catalog/grant-roles.js";
import { readHoldings } from "../catalog/holdings.js";
import { changesBetween } from "../model/rights.js";
import { DEFAULT_TIMING } from "../options.js";
import { applyChanges } from "./apply.js";
import { endOverdue } from "./stale-transactions.js";

/** How long the proxy that retired a role has to move its members, before another clears it. */
const HANDOVER_TIME = 2 * MINUTE;

/** Frees a shared role's name. Returns its new one, or nothing if `isDue` no longer holds. */
export function retire(
  server: AdminServer,
  home: string | undefined,
  { oid, name, now }: GrantRoleState,
  isDue: (role: GrantRoleState) => boolean = () => true,
): Promise<string | undefined> {
  return server.withRoles(home, async (connection) => {
    if ((await readGrantRole(connection, name))?.oid !== oid) return undefined;
    await lockRole(connection, name, { used: now.toISOString() });
    const role = await readGrantRole(connection, name);
    if (role?.oid !== oid || !isDue(role)) return undefined;
    const retired = `${RETIRED_PREFIX}${oid}`;
    await connection.run(`ALTER ROLE ${quoteName(name)} RENAME TO ${quoteName(retired)}`);
    return retired;
  });
}

/** Makes the members of a retired role members of its successor. */
export async function moveMembers(
  server: AdminServer,
  home: string,
  from: string,
  to: string,
): Promise<void> {
  const retired = await server.withRoles(home, (connection) => readGrantRole(connection, from));
  for (const { member } of retired?.members ?? []) {
    await server.withRoles(home, async (connection) => {
      const seen = await readAccount(connection, member, server.marker);
      if (seen?.note === undefined) return;
      await lockAccount(server, connection, seen, home);
      // The account may have been disabled meanwhile.
      const account = await readAccount(connection, member, server.marker);
      if (account?.memberships.some(({ role }) => role === from)) {
        await connection.run(grantRightsSql(connection, to, member));
      }
    });
  }
}

/** Takes a retired role's rights and members, and drops it unless it owns something. */
export async function dispose(
  server: AdminServer,
  home: string | undefined,
  name: string,
  overdue = DEFAULT_TIMING.overdue,
): Promise<void> {
  const role = await server.withRoles(home, (connection) => readGrantRole(connection, name));
  if (role === undefined) return;
  const isStripped = await strip(server, home, role).catch((error: unknown) => {
    server.logger.warn({ err: error, role: name }, "cannot revoke a retired role's grants");
    return false;
  });

  const holders = await server.withRoles(home, async (connection) => {
    const pids: number[] = [];
    for (const { member, grantor } of (await readGrantRole(connection, name))?.members ?? []) {
      // Before 16, a member who ran SET ROLE keeps the role after the revoke.
      if (!isStripped && !connection.hasMembershipOptions) {
        const backends = (await readAccount(connection, member, server.marker))?.backends ?? [];
        const isThere = ({ dbName }: { dbName: string | null }): boolean =>
          role.dbNames.includes(dbName);
        pids.push(...backends.filter(isThere).map(({ pid }) => pid));
      }
      await connection.attempt(revokeSql(connection, { role: name, member, grantor }));
    }
    return pids;
  });
  if (holders.length > 0) {
    const stillHolding = sleep(overdue, undefined, { ref: false }).then(async () => {
      const later = await server.withRoles(home, (connection) => readGrantRole(connection, name));
      return later?.dbNames.length ? holders : [];
    });
    void endOverdue(server, home, stillHolding);
  }
  if (!isStripped || role.ownsObjects) return;
  await server.withRoles(home, (connection) => connection.attempt(`DROP ROLE ${quoteName(name)}`));
}

/** Whether a session that had a role before it was retired could still use its rights. */
export function standingOfRetired(
  server: AdminServer,
  dbName: string,
  oid: number,
): Promise<"harmless" | "in handover" | "in reach"> {
  return server.inDatabase(dbName, async (connection) => {
    if (connection.hasMembershipOptions) return "harmless";
    // `dispose` takes the members last, so what is held after that could not be revoked.
    const role = await readGrantRole(connection, `${RETIRED_PREFIX}${oid}`);
    if (role?.members.length) return "in handover";
    const held = await readHoldings(connection, oid);
    return held.length > 0 ? "in reach" : "harmless";
  });
}

// DROP OWNED would be shorter, and would drop whatever data someone left there.
async function strip(
  server: AdminServer,
  home: string | undefined,
  { oid, name, dbNames }: GrantRoleState,
): Promise<boolean> {
  const revokeAll = async (connection: AdminConnection): Promise<boolean> => {
    const held = await readHoldings(connection, oid);
    await applyChanges(connection, name, changesBetween(held, []));
    return (await readHoldings(connection, oid)).length === 0;
  };
  let isStripped = true;
  for (const dbName of dbNames.filter((each) => each !== null)) {
    if (!(await retryingRaces(() => server.inDatabase(dbName, revokeAll)))) isStripped = false;
  }
  if (dbNames.length === 1 && dbNames[0] === null) return server.withRoles(home, revokeAll);
  return isStripped;
}

/** Retires the shared roles that no one has used for a while, and clears away the retired. */
export async function sweepGrantRoles(server: AdminServer, unusedTime: number): Promise<void> {
  for (const role of await server.withRoles(undefined, listGrantRoles)) {
    const used = readNote(role.comment)?.used;
    if (used === undefined || !role.isManageable) continue;
    const age = role.now.getTime() - Date.parse(used);
    const isEmpty = (each: GrantRoleState): boolean => each.members.length === 0;

    if (role.name.startsWith(RETIRED_PREFIX)) {
      const isInert = isEmpty(role) && role.ownsObjects && role.dbNames.length === 0;
      if (!isInert && (isEmpty(role) || age > HANDOVER_TIME)) {
        await dispose(server, undefined, role.name);
      }
    } else if (isEmpty(role) && (role.ownsObjects || age >= unusedTime)) {
      const retired = await retire(server, undefined, role, isEmpty);
      if (retired !== undefined) await dispose(server, undefined, retired);
    }
  }
}
