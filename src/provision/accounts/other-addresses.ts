// Two db resources can be one server under two addresses. Only the server can say so.
import { isDeepStrictEqual } from "node:util";
import { once } from "node:events";
import pg from "pg";
import { cached } from "../../common/cached.js";
import { MINUTE, SECOND } from "../../common/duration.js";
import { codeOf, PosternError } from "../../common/errors.js";
import { Recent } from "../../common/recent.js";
import { Turns } from "../../common/turns.js";
import type { Grant } from "../../policy/authorize.js";
import { markerOf, type Doubts } from "../../policy/servers.js";
import type { Database } from "../../resources/kinds.js";
import { SQLSTATE, sqlstateOf } from "../admin/failures.js";
import { hasAccountNote, quoteName } from "../admin/roles.js";
import type { ConnectAdmin } from "../admin/server.js";

const CLEARED_FOR = 5 * MINUTE;
/** Another resource's outage must not hold this one's logins up for long. */
const PATIENCE = 2 * SECOND;
const AT_ONCE = 8;

/** What a server says of itself, and of the account that asks. */
interface Testimony {
  /** To the microsecond, and so this server's alone. */
  readonly started: string;
  readonly isReplica: boolean;
  /** The system identifier, which servers made from one image share too. A provider may withhold it. */
  readonly id?: string;
  readonly accountOid: number;
  /** It is a provisioned account, or has been one. */
  readonly isPersonal: boolean;
  readonly wasPersonal: boolean;
  readonly markers: readonly string[];
}

/** Keeps `db_users` from an admin user or a person's own account by way of another address. */
export class OtherAddresses {
  private readonly cleared = new WeakMap<
    Database,
    Recent<string, { doubts: Doubts; until: number }>
  >();

  constructor(private readonly connect: ConnectAdmin) {}

  /** Logs in as the account to ask. Throws if a doubt holds, and gives false if the server refuses that login. */
  async clear({ database, dbUser, dbName, isByWildcard }: Grant, doubts: Doubts): Promise<boolean> {
    const cleared = cached(
      this.cleared,
      database,
      () => new Recent<string, { doubts: Doubts; until: number }>(100),
    );
    const last = cleared.get(dbUser);
    if (last && performance.now() < last.until && isDeepStrictEqual(last.doubts, doubts))
      return true;

    const asAccount = { ...database, spec: { ...database.spec, admin_user: { name: dbUser } } };
    const markers = [...doubts.markers, ...doubts.adminOf.map(markerOf)];
    const here = await this.ask(asAccount, dbName, markers).catch((error: unknown) => {
      if (codeOf(error) !== "database_refused") throw error;
    });
    if (!here) return false;
    if (here.isPersonal || (here.wasPersonal && isByWildcard))
      throw refusal(dbUser, "a person's own account, which db_users does not reach");

    const turns = new Turns(AT_ONCE);
    const deadline = AbortSignal.timeout(PATIENCE);
    const late = once(deadline, "abort").then(() => undefined);
    const isHere = async (manager: Database): Promise<boolean> => {
      const home = manager.spec.admin_user?.default_database || dbName;
      const asking = turns.run("", async () =>
        deadline.aborted ? undefined : this.ask(manager, home, []),
      );
      const there = await Promise.race([asking.catch(() => undefined), late]);
      if (there) return shareRoles(here, there);
      // One that is out of reach is known by the marker role that its admin user made.
      const marker = markerOf(manager);
      return here.markers.includes(marker) && !doubts.ownMarkers.includes(marker);
    };
    if ((await Promise.all(doubts.adminOf.map(isHere))).includes(true)) {
      throw refusal(dbUser, "this server's admin_user, which db_users: * does not reach");
    }
    if (!here.wasPersonal) cleared.set(dbUser, { doubts, until: performance.now() + CLEARED_FOR });
    return true;
  }

  private async ask(
    database: Database,
    dbName: string,
    markers: readonly string[],
  ): Promise<Testimony> {
    const client = await this.connect(database, dbName).catch((error: unknown) => {
      // A replication connection names no database, and another server has other databases.
      if (sqlstateOf(error) !== SQLSTATE.unknownDatabase) throw error;
      return this.connect(database, "postgres");
    });
    const timer = setTimeout(() => client.connection.stream.destroy(), 5 * PATIENCE);
    // It leaves nothing set, since a pooler may lend the backend to someone else next.
    const row = async <Row>(sql: string): Promise<Row> =>
      [await client.query(`SET LOCAL search_path = pg_catalog; ${sql}`)].flat().at(-1)
        ?.rows[0] as Row;
    try {
      const names = `ARRAY[${[...new Set(markers)].map(pg.escapeLiteral).join()}]::name[]`;
      const marks = await row<Testimony>(`
        SELECT ARRAY(SELECT rolname::text FROM pg_roles WHERE rolname = ANY(${names})) AS markers,
          extract(epoch FROM pg_postmaster_start_time())::text AS started,
          pg_is_in_recovery() AS "isReplica", r.oid AS "accountOid",
          ${hasAccountNote("r")} AS "wasPersonal", ${hasAccountNote("r", "pending")}
            OR NOT r.rolsuper AND NOT r.rolcreaterole AND EXISTS (SELECT FROM pg_auth_members
              WHERE member = r.oid AND pg_get_userbyid(roleid) = ANY(${names})) AS "isPersonal"
        FROM pg_roles r WHERE rolname = session_user`);
      const identifier = row<{ id: string }>(
        "SELECT system_identifier::text AS id FROM pg_control_system()",
      );
      return { ...marks, ...(await identifier.catch(() => undefined)) };
    } finally {
      await client.end().finally(() => clearTimeout(timer));
    }
  }
}

function shareRoles(a: Testimony, b: Testimony): boolean {
  if (!a.isReplica && !b.isReplica) return a.started === b.started;
  return a.accountOid === b.accountOid && (a.id ?? b.id) === (b.id ?? a.id);
}

function refusal(account: string, what: string): PosternError {
  return new PosternError(
    "access_denied",
    `access denied: ${quoteName(account)} is ${what}`,
    "Choose another database user.",
  );
}
