import pg from "pg";
import { MINUTE } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { endBackends } from "../admin/backends.js";
import type { AdminConnection } from "../admin/connection.js";
import { Outdated, Overtaken, SetupFault, SQLSTATE } from "../admin/failures.js";
import type { Claim } from "../admin/leases.js";
import {
  createRole,
  grantRightsSql,
  isGrantRole,
  lacksAdminOption,
  noteSql,
  quoteName,
  type RoleNote,
} from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { baselineOf, isAccountOf, lockAccount } from "../catalog/account-note.js";
import { readAccount, readStandings, type AccountState } from "../catalog/accounts.js";
import { readMark } from "../catalog/taken-over.js";
import { grantOptionSql } from "../grants/notices.js";
import type { HeldRights, SharedRole } from "../grants/synchronize.js";
import { claims } from "./claims.js";
import { faultOfDbRole } from "./db-roles.js";
import { mayHaveExtras } from "./extras.js";
import {
  faultOf,
  membershipOf,
  mindingPrepared,
  refusalFor,
  takeAway,
  transactionOf,
} from "./remnants.js";
import { isForeign, type KnownAccount } from "./settle.js";
import { claimsOn, surplusOf } from "./surplus.js";

/** The proxy logs in within this time. After it, a password that the person sets opens nothing. */
const PASSWORD_LIFETIME = MINUTE;

export interface Activation {
  readonly user: string;
  readonly personId: string | undefined;
  readonly account: string;
  readonly dbName: string;
  readonly dbRoles: readonly string[];
  readonly dropsAfterwards: boolean;
  readonly shared?: SharedRole & {
    readonly grants: HeldRights;
    /** Other shared roles of the account that hold the same. */
    readonly equals: readonly string[];
  };
  readonly verifier?: string;
  readonly survey?: Survey;
}

/** What an account had at a moment after it was last enabled, which was at `since`. */
export interface Survey {
  readonly oid: number;
  readonly since: string | undefined;
  readonly had: readonly string[];
}

export interface Activated extends KnownAccount {
  /** It was made or enabled, rather than found in use. */
  readonly wasEnabled: boolean;
  readonly revoked: string[];
}

/** The account needs `prepareAccount` first. */
export class Unprepared extends Error {
  override readonly name = "Unprepared";
}

/**
 * In the caller's transaction, readies the account for one more session. `takeLease` is called while
 * the account is locked, so no proxy can disable it between now and the login.
 */
export async function activateAccount(
  server: AdminServer,
  connection: AdminConnection,
  activation: Activation,
  takeLease: (claims: readonly Claim[]) => Promise<void>,
): Promise<Activated> {
  const { account, dbName, dbRoles, shared, verifier } = activation;
  let state = await makeOrLock(server, connection, activation);
  const own = {
    live: claims.live(account),
    dbRoles: claims.dbRoles(account, dbRoles),
    database: claims.database(account, dbName),
    permissions: claims.permissions(account, shared?.name ?? `none in ${dbName}`),
  };
  const held = await server.leases.heldAmong(connection, [
    ...Object.values(own),
    ...claimsOn(state),
  ]);
  if (held.has(own.live) && !held.has(own.dbRoles)) throw differs("db_roles", "on this server");
  const alike = (shared?.equals ?? []).map((name) => claims.permissions(account, name));
  if (held.has(own.database) && ![own.permissions, ...alike].some((each) => held.has(each))) {
    throw differs("db_permissions", `in the database ${quoteName(dbName)}`);
  }

  let surplus = surplusOf(state, held);
  if (surplus.pids.length > 0) {
    await endBackends(connection, account, surplus.pids);
    // A session may have granted or prepared something with its last breath.
    state = (await readAccount(connection, account, server.marker)) ?? state;
    surplus = surplusOf(state, held);
  }
  const note = await nextNote(connection, state, surplus.isLive, activation, server.marker);
  // It was prepared with the permissions of sessions that have ended.
  const stale = state.prepared.find((each) => each.owner === account && each.dbName === dbName);
  if (stale && !held.has(own.database)) throw refusalFor(faultOf(transactionOf(stale)));
  await connection.run(noteSql(account, note));

  // Before any lock that others need: the person can hold this up with an ALTER ROLE of their own.
  const expiry = new Date(verifier ? state.now.getTime() + PASSWORD_LIFETIME : 0).toISOString();
  if (verifier !== undefined || !surplus.isLive || !state.canLogin) {
    const password = verifier === undefined ? "NULL" : pg.escapeLiteral(verifier);
    const enable = `ALTER ROLE ${quoteName(account)} LOGIN INHERIT PASSWORD ${password} VALID UNTIL '${expiry}'`;
    await mindingPrepared(connection, state, () => connection.run(enable));
  }

  const unwanted = state.memberships.filter(
    (each) =>
      each.role !== shared?.name &&
      (surplus.memberships.includes(each) ||
        !(isGrantRole(each.role) || dbRoles.includes(each.role))),
  );
  const revoked: string[] = [];
  for (const membership of unwanted) {
    const remnant = membershipOf(connection, account, membership);
    if (await takeAway(connection, remnant))
      throw cannotRevoke(account, membership.role, remnant.sql);
    if (isForeign(connection, membership)) revoked.push(remnant.what);
  }
  const has = (name: string): boolean =>
    state.memberships.some((each) => each.role === name && !unwanted.includes(each));
  await connection.run(
    ...dbRoles
      .filter((role) => !has(role))
      .map((role) => `GRANT ${quoteName(role)} TO ${quoteName(account)}`),
  );
  if (shared && !has(shared.name)) await join(connection, activation, shared, state.now);

  // A server of release 0.1.0 admits a further connection only if its own role is claimed.
  const former = shared?.grants.coversFormer
    ? [claims.permissions(account, shared.formerName)]
    : [];
  await takeLease([...Object.values(own), ...former]);
  return { oid: state.oid, note, wasEnabled: !surplus.isLive, revoked };
}

/** The baseline is committed with the login, so any proxy can tear the account down after a crash. */
async function nextNote(
  connection: AdminConnection,
  state: AccountState,
  isLive: boolean,
  { user, personId, dbRoles, dropsAfterwards, survey }: Activation,
  marker: string,
): Promise<RoleNote> {
  const { note, epoch } = state;
  const pending = dropsAfterwards ? "drop" : "disable";
  if (isLive && baselineOf(state)) return { ...note, pending };

  const isTornDown = isLive || note?.pending === undefined;
  const isSurveyed = isTornDown && survey?.oid === state.oid && survey.since === note?.since;
  if (mayHaveExtras(state) && !isSurveyed) throw new Unprepared("the account keeps changing");
  const had = isSurveyed ? survey.had : [];
  const mark = dbRoles.length > 0 ? await readMark(connection, dbRoles) : undefined;
  const since = state.now.toISOString();
  return { user, person: personId, since, pending, marker, epoch, had, mark };
}

/** Makes the account if it is missing. One that postern did not make is not touched. */
async function makeOrLock(
  server: AdminServer,
  connection: AdminConnection,
  { account, personId, dbName, dbRoles }: Activation,
): Promise<AccountState> {
  const { marker } = server;
  const checked = (state: AccountState | undefined): AccountState => {
    if (state === undefined) throw new Overtaken("the account was dropped");
    if (!state.isProvisioned) throw notOurs(account, marker);
    if (!state.isMarked) throw new Unprepared("the account was changed while it was in use");
    if (!state.isManageable) throw lacksAdminOption(connection, account);
    if (!isAccountOf(state.note, personId)) throw new Unprepared("the account is another person's");
    return state;
  };
  if (account === marker || isGrantRole(account)) throw notOurs(account, marker);
  const standings = await readStandings(connection, [marker, ...dbRoles], marker);
  const existing = await readAccount(connection, account, marker);
  if (existing !== undefined) checked(existing);
  for (const role of dbRoles) {
    const fault = faultOfDbRole(connection, role, standings.get(role), marker);
    if (fault) throw fault;
  }

  if (existing === undefined) {
    if (standings.get(marker)?.isManageable === false) throw lacksAdminOption(connection, marker);
    await createRole(connection, account);
    if (!standings.has(marker)) await createRole(connection, marker);
    await connection.run(grantRightsSql(connection, marker, account));
  } else {
    const lock = (): Promise<void> => lockAccount(server, connection, existing, dbName);
    await mindingPrepared(connection, existing, lock);
  }
  return checked(await readAccount(connection, account, marker));
}

async function join(
  connection: AdminConnection,
  { account, dbName }: Activation,
  { name, grants }: NonNullable<Activation["shared"]>,
  now: Date,
): Promise<void> {
  const error = await connection.attempt(
    noteSql(name, { used: now.toISOString() }),
    grantRightsSql(connection, name, account),
  );
  if (error) throw error.code === SQLSTATE.undefinedObject ? new Outdated(error.message) : error;
  const { oid, mayConnect } = await connection.row<{ oid: number; mayConnect: boolean }>(
    `SELECT oid, has_database_privilege($2, $3, 'CONNECT') AS "mayConnect"
     FROM pg_roles WHERE rolname = $1`,
    name,
    account,
    dbName,
  );
  if (oid !== grants.roleOid) throw new Outdated("the shared role was replaced");
  const connect = grants.skipped.filter(({ target }) => target.type === "DATABASE");
  if (mayConnect || connect.length === 0) return;
  throw new SetupFault(
    `the admin user ${quoteName(connection.adminName)} lacks the grant option for CONNECT on the database ${quoteName(dbName)}`,
    { sql: grantOptionSql(connect, connection.adminName).join(" ") },
  );
}

function differs(field: string, where: string): PosternError {
  return new PosternError(
    "conflict",
    `you already have a connection ${where} with different ${field}`,
    `Simultaneous connections must have the same ${field}. Close the others, and connect again.`,
  );
}

function notOurs(account: string, marker: string): SetupFault {
  return new SetupFault(
    `the database already has a role ${quoteName(account)} that postern does not manage`,
    {
      hint: `An administrator can rename it, or hand it over by making it a member of ${quoteName(marker)}.`,
    },
  );
}

function cannotRevoke(account: string, role: string, revoke: string): SetupFault {
  return new SetupFault(
    `the account ${quoteName(account)} is a member of ${quoteName(role)}, which your roles do not give and the admin user cannot revoke`,
    { sql: `${revoke};` },
  );
}
