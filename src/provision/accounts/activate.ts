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
  lockRole,
  noteSql,
  quoteName,
  revokeSql,
} from "../admin/roles.js";
import type { AdminServer } from "../admin/server.js";
import { readAccount, readStandings, type AccountState } from "../catalog/accounts.js";
import { grantOptionSql } from "../grants/notices.js";
import type { HeldRights, SharedRole } from "../grants/synchronize.js";
import { claims } from "./claims.js";
import { faultOfDbRole } from "./db-roles.js";
import { claimsOn, surplusOf } from "./surplus.js";

/** The proxy logs in within this time. After it, a password that the person sets opens nothing. */
const PASSWORD_LIFETIME = MINUTE;

export interface Activation {
  readonly user: string;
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
}

/**
 * In the caller's transaction, readies the account for one more session. `takeLease` is called while
 * the account is locked, so no proxy can disable it between now and the login.
 * Returns whether the account was made or enabled, rather than found in use.
 */
export async function activateAccount(
  server: AdminServer,
  connection: AdminConnection,
  activation: Activation,
  takeLease: (claims: readonly Claim[]) => Promise<void>,
): Promise<boolean> {
  const { account, dbName, dbRoles, shared, verifier } = activation;
  const state = await lockAccount(server, connection, activation);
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

  const surplus = surplusOf(state, held);
  await endBackends(connection, account, surplus.pids);
  // Before any lock that others need: the person can hold this up with an ALTER ROLE of their own.
  const expiry = new Date(verifier ? state.now.getTime() + PASSWORD_LIFETIME : 0).toISOString();
  if (verifier !== undefined || !surplus.isLive || !state.canLogin) {
    const password = verifier === undefined ? "NULL" : pg.escapeLiteral(verifier);
    await connection.run(
      `ALTER ROLE ${quoteName(account)} LOGIN INHERIT PASSWORD ${password} VALID UNTIL '${expiry}'`,
    );
  }

  const unwanted = state.memberships.filter(
    (each) =>
      each.role !== shared?.name &&
      (surplus.memberships.includes(each) ||
        !(isGrantRole(each.role) || dbRoles.includes(each.role))),
  );
  for (const { role, grantor } of unwanted) {
    const revoke = revokeSql(connection, { role, member: account, grantor });
    if (await connection.attempt(revoke)) throw cannotRevoke(account, role, revoke);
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
  return !surplus.isLive;
}

/** Makes the account if it is missing. One that postern did not make is not touched. */
async function lockAccount(
  { marker }: AdminServer,
  connection: AdminConnection,
  { user, account, dbRoles, dropsAfterwards }: Activation,
): Promise<AccountState> {
  const checked = (state: AccountState | undefined): AccountState => {
    if (state === undefined) throw new Overtaken("the account was dropped");
    if (!state.isProvisioned) throw notOurs(account, marker);
    if (!state.isManageable) throw lacksAdminOption(connection, account);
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
  }
  await lockRole(connection, account, { user, pending: dropsAfterwards ? "drop" : "disable" });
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
