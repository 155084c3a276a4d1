import type { SessionRecorder } from "../../audit/session-recorder.js";
import { messageOf } from "../../common/errors.js";
import { endBackends } from "../admin/backends.js";
import type { AdminConnection } from "../admin/connection.js";
import { isRace } from "../admin/failures.js";
import {
  lacksAdminOption,
  lockRole,
  noteSql,
  quoteName,
  revokeSql,
  SHARED_PREFIX,
} from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readAccount, type AccountState } from "../catalog/accounts.js";
import { claimsOn, surplusOf, type Surplus } from "./surplus.js";

/** What became of an account. */
interface Settlement {
  /** The person whose account it is. */
  user: string;
  /** It had no session left. */
  wasLast: boolean;
  wasDropped: boolean;
  faults: string[];
}

// Only what a person can set on their own account. An administrator's other settings stay.
const OWN_SETTINGS = `
  SELECT datname AS "dbName", name
  FROM pg_db_role_setting LEFT JOIN pg_database d ON d.oid = setdatabase,
    unnest(setconfig) entry, split_part(entry, '=', 1) name
  WHERE setrole = (SELECT oid FROM pg_roles WHERE rolname = $1)
    AND (name = 'role' OR name IN (SELECT s.name FROM pg_settings s WHERE context = 'user'))`;

/**
 * Takes from an account whatever no live session on any proxy accounts for: after the last, that is
 * everything. One step's failure does not stop the others. Safe at any time; never rejects.
 */
export async function settleAccount(
  server: AdminServer,
  account: string,
  home?: string,
): Promise<Settlement> {
  const total: Settlement = { user: account, wasLast: false, wasDropped: false, faults: [] };
  // The second round ends what logged in before the first was committed, and then drops.
  for (let round = 0; round < 2 && total.faults.length === 0; round++) {
    const step = await server
      .withRoles(home, (connection) => settleOnce(server, connection, account, round))
      .catch((error: unknown) => ({ ...total, faults: [messageOf(error)] }));
    if (step === undefined) break;
    Object.assign(total, step, { wasLast: total.wasLast || step.wasLast });
  }
  return total;
}

export function recordSettlement(
  recorder: SessionRecorder,
  account: string,
  { wasLast, wasDropped, faults }: Settlement,
): void {
  if (!wasLast && faults.length === 0) return;
  recorder.event({
    event: "db.session.user.deactivate",
    username: account,
    delete: wasDropped,
    success: faults.length === 0,
    error: faults.join("; ") || undefined,
  });
}

async function settleOnce(
  server: AdminServer,
  connection: AdminConnection,
  account: string,
  round: number,
): Promise<Settlement | undefined> {
  const findWork = async (): Promise<{ state: AccountState; surplus: Surplus } | undefined> => {
    const state = await readAccount(connection, account, server.marker);
    // Without a note, the sessions are those of whatever managed the account before postern.
    if (!state?.isProvisioned || (!state.note && state.backends.length > 0)) return undefined;
    const surplus = surplusOf(state, await server.leases.heldAmong(connection, claimsOn(state)));
    const isEnabled = state.canLogin || state.note?.pending !== undefined;
    const hasSurplus = surplus.memberships.length + surplus.pids.length > 0;
    return hasSurplus || (isEnabled && !surplus.isLive) ? { state, surplus } : undefined;
  };
  const first = await findWork();
  if (first === undefined) return undefined;
  if (!first.state.isManageable) throw lacksAdminOption(connection, account);
  const note = first.state.note ?? { user: account };
  await lockRole(connection, account, note);
  const work = await findWork();
  if (work === undefined) return undefined;

  const { state, surplus } = work;
  const result: Settlement = {
    user: note.user ?? account,
    wasLast: !surplus.isLive,
    wasDropped: false,
    faults: [],
  };
  const attempt = async (what: string, ...statements: string[]): Promise<void> => {
    const error = await connection.attempt(...statements);
    if (error && isRace(error)) throw error;
    if (error) result.faults.push(`cannot ${what}: ${error.message}`);
  };

  if (!(await endBackends(connection, account, surplus.pids))) {
    result.faults.push("cannot end the account's remaining sessions");
  }
  if (!surplus.isLive) {
    const disable = `ALTER ROLE ${quoteName(account)} NOLOGIN PASSWORD NULL`;
    await attempt("disable the account", disable);
    await attempt("reset the account's settings", ...(await resetsFor(connection, account)));
  }
  for (const { role, grantor } of surplus.memberships) {
    await attempt(
      `revoke ${quoteName(role)}`,
      ...(role.startsWith(SHARED_PREFIX) ? [noteSql(role, { used: state.now.toISOString() })] : []),
      revokeSql(connection, { role, member: account, grantor }),
    );
  }
  if (surplus.isLive || result.faults.length > 0) return result;

  if (note.pending === "drop") {
    if (round === 0) return result;
    // This fails if the account owns anything, and the account then stays, disabled.
    result.wasDropped = !(await connection.attempt(`DROP ROLE ${quoteName(account)}`));
  }
  if (!result.wasDropped) await connection.run(noteSql(account, { user: result.user }));
  return result;
}

async function resetsFor(connection: AdminConnection, account: string): Promise<string[]> {
  const rows = await connection.rows<{ dbName: string | null; name: string }>(
    OWN_SETTINGS,
    account,
  );
  return rows.map(({ dbName, name }) => {
    const place = dbName === null ? "" : ` IN DATABASE ${quoteName(dbName)}`;
    return `ALTER ROLE ${quoteName(account)}${place} RESET ${quoteName(name)}`;
  });
}
