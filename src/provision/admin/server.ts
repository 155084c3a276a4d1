import type pg from "pg";
import { PosternError } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import { own } from "../../common/own.js";
import { Turns } from "../../common/turns.js";
import { markerOf } from "../../policy/servers.js";
import type { Database } from "../../resources/kinds.js";
import { AdminConnection } from "./connection.js";
import { retryingRaces, sqlstateOf } from "./failures.js";
import { Leases } from "./leases.js";
import { AdminPool } from "./pool.js";

export type ConnectAdmin = (database: Database, dbName: string) => Promise<pg.Client>;
type Work<T> = (connection: AdminConnection) => Promise<T>;

// Logins match names byte for byte, so roles are not converted to the database's encoding.
const BEGIN_ROLE_WORK = "BEGIN; SET LOCAL client_encoding = 'SQL_ASCII'";

/** One database resource, as its admin user reaches it. */
export class AdminServer {
  readonly leases: Leases;
  /** Work on one account waits here, rather than in PostgreSQL with a session in hand. */
  readonly accountTurns = new Turns();
  /** A database that the admin user is known to reach. */
  knownDbName?: string;
  private readonly pool: AdminPool;

  constructor(
    /** Replaced when the resource changes. */
    public database: Database,
    connect: ConnectAdmin,
    readonly logger: Logger,
  ) {
    const open = (dbName: string): Promise<AdminConnection> =>
      AdminConnection.open(() => connect(this.database, dbName));
    this.leases = new Leases((dbName) => this.atHome(dbName, open));
    this.pool = new AdminPool(open, (dbName) => this.leases.isHeldIn(dbName));
  }

  get service(): string {
    return this.database.metadata.name;
  }

  get adminName(): string {
    return this.database.spec.admin_user?.name ?? "";
  }

  get adminPassword(): string | undefined {
    return own(this.database.spec.credentials, this.adminName)?.password;
  }

  get marker(): string {
    return markerOf(this.database);
  }

  inDatabase<T>(dbName: string, work: Work<T>): Promise<T> {
    return this.pool.use(dbName, work);
  }

  /** One transaction on roles, which belong to the whole server. It is repeated if it loses a race. */
  withRoles<T>(preferredDbName: string | undefined, work: Work<T>): Promise<T> {
    return retryingRaces(() =>
      this.atHome(preferredDbName, (dbName) => this.onRoles(dbName, work)),
    );
  }

  /** Like `withRoles`, in this very database. */
  withRolesIn<T>(dbName: string, work: Work<T>): Promise<T> {
    return retryingRaces(() => this.onRoles(dbName, work));
  }

  async close(): Promise<void> {
    await Promise.all([this.leases.close(), this.pool.close()]);
  }

  /** The databases in which to try the work on roles, in order. */
  homes(preferred?: string): string[] {
    const fixed = this.database.spec.admin_user?.default_database;
    if (fixed) return [fixed];
    return [...new Set([preferred ?? "postgres", this.knownDbName ?? "postgres", "postgres"])];
  }

  private onRoles<T>(dbName: string, work: Work<T>): Promise<T> {
    return this.pool.use(dbName, (connection) =>
      connection.transaction(BEGIN_ROLE_WORK, () => work(connection)),
    );
  }

  private async atHome<T>(
    preferred: string | undefined,
    work: (dbName: string) => Promise<T>,
  ): Promise<T> {
    const refusals: unknown[] = [];
    for (const dbName of this.homes(preferred)) {
      try {
        return await work(dbName);
      } catch (error) {
        const wasLoginRefused = error instanceof PosternError && sqlstateOf(error) !== undefined;
        if (!wasLoginRefused) throw error;
        refusals.push(error);
      }
    }
    throw refusals[0];
  }
}
