import { endBackends } from "../admin/backends.js";
import type { AdminConnection } from "../admin/connection.js";
import {
  isGrantRole,
  lacksAdminOption,
  noteSql,
  quoteName,
  SHARED_PREFIX,
  type RoleNote,
} from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { baselineOf, lockAccount } from "../catalog/account-note.js";
import { readAccount, type AccountState, type Membership } from "../catalog/accounts.js";
import { mayHaveExtras } from "./extras.js";
import {
  backendsOf,
  faultFrom,
  faultOf,
  loginOf,
  membershipOf,
  mindingPrepared,
  takeAway,
  type Fault,
} from "./remnants.js";
import { claimsOn, surplusOf, type Surplus } from "./surplus.js";
import { takeBack } from "./take-back.js";

/** An account as a session's activation left it. Its name and note may have changed since. */
export interface KnownAccount {
  readonly oid: number;
  readonly note: RoleNote;
}

export interface Settling {
  readonly account: string;
  readonly home?: string;
  readonly known?: KnownAccount;
  /** If it says so of the account's note, no session's claim counts. */
  readonly isBarred?: (note: RoleNote) => boolean;
}

/** What became of an account. */
export interface Settlement {
  /** Its name now. */
  account: string;
  /** The person whose account it is. */
  user: string;
  personId?: string;
  /** It had no session left. */
  wasLast: boolean;
  wasDropped: boolean;
  faults: Fault[];
}

interface Step extends Settlement {
  revoked?: string[];
  /** The account, if it may have gained something. */
  unswept?: AccountState;
}

interface Work {
  readonly state: AccountState;
  readonly surplus: Surplus;
}

/**
 * Takes from an account whatever no live session on any proxy accounts for: after the last, that is
 * all that it was given or gained. One step's failure does not stop the others. Safe at any time;
 * never rejects.
 */
export async function settleAccount(
  server: AdminServer,
  settling: Settling,
  onRevoked: (settlement: Settlement, revoked: string[]) => void,
): Promise<Settlement> {
  const { account, home } = settling;
  const total: Step = { account, user: account, wasLast: false, wasDropped: false, faults: [] };
  let swept: AccountState | undefined;
  // The second round ends what logged in before the first was committed, and then drops.
  for (let round = 0; round < 2 && total.faults.length === 0; round++) {
    const step = await server
      .withRoles(home, (connection) => settleOnce(server, connection, settling, { round, swept }))
      .catch((error: unknown): Step => {
        return { ...total, revoked: [], unswept: undefined, faults: [faultFrom(error)] };
      });
    if (step === undefined) break;
    Object.assign(total, step, { wasLast: total.wasLast || step.wasLast });
    if (step.revoked?.length) onRevoked(total, step.revoked);
    if (step.unswept === undefined) continue;
    swept = step.unswept;
    // First, since a prepared transaction or a new attribute may be why the rest failed.
    const faults = await takeBack(server, swept, home, (revoked) => onRevoked(total, revoked));
    total.faults = [...faults, ...total.faults];
  }
  return total;
}

/** Undefined for an account that is not postern's, or that has nothing to give up. */
export async function findWork(
  server: AdminServer,
  connection: AdminConnection,
  { account, known, isBarred }: Settling,
): Promise<Work | undefined> {
  let state = await readAccount(connection, known?.oid ?? account, server.marker);
  // Release 0.1.0 drops the baseline from a note, and whoever has CREATEROLE can remove a note.
  if (known && state?.canLogin && baselineOf(state) === undefined) {
    state = { ...state, isProvisioned: true, note: known.note };
  }
  // Without a note, the sessions are those of whatever managed the account before postern.
  if (!state?.isProvisioned || (!state.note && state.backends.length > 0)) return undefined;
  const claims = await server.leases.heldAmong(connection, claimsOn(state));
  const surplus = surplusOf(state, state.note && isBarred?.(state.note) ? new Set() : claims);
  const isEnabled = state.canLogin || state.note?.pending !== undefined;
  const isUnfinished = !surplus.isLive && (isEnabled || state.prepared.length > 0);
  const hasSurplus = surplus.memberships.length + surplus.pids.length > 0;
  return hasSurplus || isUnfinished ? { state, surplus } : undefined;
}

/** Whether a membership came from someone other than postern, and so its end goes on record. */
export function isForeign(connection: AdminConnection, { role, grantor }: Membership): boolean {
  return !isGrantRole(role) && grantor !== connection.adminName;
}

async function settleOnce(
  server: AdminServer,
  connection: AdminConnection,
  settling: Settling,
  { round, swept }: { round: number; swept?: AccountState },
): Promise<Step | undefined> {
  const first = (await findWork(server, connection, settling))?.state;
  if (first === undefined) return undefined;
  // Nobody can lock or enable an account that has become a superuser, but its roles can be revoked.
  if (first.isManageable) {
    const lock = (): Promise<void> => lockAccount(server, connection, first, settling.home);
    await mindingPrepared(connection, first, lock);
  } else if (!first.attributes.includes("SUPERUSER")) {
    throw lacksAdminOption(connection, first.name);
  }
  const work = await findWork(server, connection, settling);
  if (work === undefined) return undefined;

  const { surplus } = work;
  const { oid, name, note = {} } = work.state;
  const faults: Fault[] = [];
  if (!(await endBackends(connection, name, surplus.pids))) {
    faults.push(faultOf(backendsOf(surplus.pids)));
  }
  // A session may have granted or prepared something with its last breath.
  const latest = surplus.pids.length > 0 && (await readAccount(connection, oid, server.marker));
  const state = latest ? { ...latest, note } : work.state;
  const step: Step = {
    account: name,
    user: note.user ?? name,
    personId: note.person,
    wasLast: !surplus.isLive,
    wasDropped: false,
    faults,
    revoked: await strip(connection, state, surplus, faults),
  };

  const isSwept = swept !== undefined && swept.note?.since === note.since;
  if (!surplus.isLive && !isSwept && mayHaveExtras(state)) step.unswept = state;
  const isWaitingToDrop = note.pending === "drop" && round === 0;
  if (surplus.isLive || step.unswept || faults.length > 0 || isWaitingToDrop) {
    // Once its roles are revoked, nothing else tells whose these transactions are.
    const prepared = state.prepared.length > 0 ? state.prepared.map(({ xid }) => xid) : undefined;
    if (state.isManageable) await connection.run(noteSql(name, { ...note, prepared }));
    return step;
  }
  if (note.pending === "drop") {
    // This fails if the account owns anything or has a DBA's grant, and it then stays, disabled.
    step.wasDropped = !(await connection.attempt(`DROP ROLE ${quoteName(name)}`));
  }
  const finished = { user: step.user, person: note.person, since: note.since };
  if (!step.wasDropped) await connection.run(noteSql(name, finished));
  return step;
}

/** Takes the login and the memberships. Returns those of them that postern had not given. */
async function strip(
  connection: AdminConnection,
  state: AccountState,
  surplus: Surplus,
  faults: Fault[],
): Promise<string[]> {
  if (!surplus.isLive) {
    const error = await takeAway(connection, loginOf(state));
    if (error) faults.push(faultOf(loginOf(state), error));
  }
  const revoked: string[] = [];
  for (const membership of surplus.isLive ? surplus.memberships : state.memberships) {
    const remnant = membershipOf(connection, state.name, membership);
    const { role } = membership;
    const used = role.startsWith(SHARED_PREFIX) && noteSql(role, { used: state.now.toISOString() });
    const sql = used ? `${used}; ${remnant.sql}` : remnant.sql;
    const error = await takeAway(connection, { ...remnant, sql });
    if (error) faults.push(faultOf(remnant, error));
    else if (isForeign(connection, membership)) revoked.push(remnant.what);
  }
  return revoked;
}
