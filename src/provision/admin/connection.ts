import pg from "pg";
import { SECOND } from "../../common/duration.js";
import { requireAdministrable } from "../model/versions.js";
import { Overtaken, SQLSTATE, sqlstateOf } from "./failures.js";
import { requireOwnBackend } from "./pool-mode.js";

const ANSWER_TIMEOUT = 70 * SECOND;

// A database's owner can set defaults for everyone, so nothing that matters is left to them.
const SETTINGS = `
  SET search_path = pg_catalog, pg_temp;
  SET role = none;
  SET client_encoding = 'UTF8';
  SET standard_conforming_strings = on;
  SET client_min_messages = error;
  SET default_transaction_isolation = 'read committed';
  SET default_transaction_read_only = off;
  SET lock_timeout = '5s';
  SET statement_timeout = '60s';
  SET idle_in_transaction_session_timeout = '30s';
  SET idle_session_timeout = 0;
  SET tcp_keepalives_idle = 30;
  SET tcp_keepalives_interval = 10;
  SET tcp_keepalives_count = 3;
  SET jit = off;
  SET max_parallel_workers_per_gather = 0;
  SET synchronize_seqscans = off;
  SELECT session_user AS name`;
const VERSION = "SELECT pg_catalog.current_setting('server_version_num') AS version";
const VERSION_AND_PID = `${VERSION}, pg_catalog.pg_backend_pid() AS pid`;

const statementNames = new Map<string, string>();

/** One session of the admin user. */
export class AdminConnection {
  /** Resolves when the session has ended, for whatever reason. */
  readonly ended: Promise<void>;
  isOpen = true;
  adminName = "";
  /** As `server_version_num`. */
  version = 0;

  private constructor(private readonly client: pg.Client) {
    this.ended = new Promise((resolve) => {
      const end = (): void => {
        this.isOpen = false;
        resolve();
      };
      client.on("error", end).on("end", end);
    });
  }

  static async open(connect: () => Promise<pg.Client>): Promise<AdminConnection> {
    const client: pg.Client & { processID?: number | null } = await connect();
    const connection = new AdminConnection(client);
    try {
      // First, since an older server does not know all of the settings.
      const { version, pid } = await connection.identify();
      connection.version = Number(version);
      requireAdministrable(connection.version);
      // A pooler makes up the process id that it gives at login.
      if (pid !== undefined && pid !== client.processID) {
        const other = new AdminConnection(await connect());
        await requireOwnBackend(connection, other).finally(() => other.close());
      }
      const results = [await connection.send({ text: SETTINGS })].flat();
      connection.adminName = (results.at(-1)?.rows[0] as { name: string }).name;
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  /** From PostgreSQL 16, a membership has a grantor and can rule out SET ROLE. */
  get hasMembershipOptions(): boolean {
    return this.version >= 160_000;
  }

  /** From PostgreSQL 15, the right to set a parameter can be granted. */
  get hasParameterRights(): boolean {
    return this.version >= 150_000;
  }

  /** The backend that answers now. It has no `pid` if the admin user may not ask for that. */
  async identify(): Promise<{ version: string; pid?: number }> {
    const { rows } = await this.send({ text: VERSION_AND_PID }).catch((error: unknown) => {
      if (sqlstateOf(error) !== SQLSTATE.insufficientPrivilege) throw error;
      return this.send({ text: VERSION });
    });
    return rows[0] as { version: string; pid?: number };
  }

  async isReplica(): Promise<boolean> {
    return (await this.row<{ is: boolean }>(`SELECT pg_is_in_recovery() AS "is"`)).is;
  }

  /** Runs a query whose text is a constant. It is prepared once per session. */
  async rows<Row>(text: string, ...values: unknown[]): Promise<Row[]> {
    const name = statementNames.get(text) ?? `postern_${statementNames.size}`;
    statementNames.set(text, name);
    return (await this.send({ name, text, values })).rows as Row[];
  }

  /** Like `rows`, for a query that always has exactly one. */
  async row<Row>(text: string, ...values: unknown[]): Promise<Row> {
    const [row] = await this.rows<Row>(text, ...values);
    if (row === undefined) throw new Overtaken("the catalog changed while it was read");
    return row;
  }

  async run(...statements: string[]): Promise<void> {
    if (statements.length > 0) await this.send({ text: statements.join(";\n") });
  }

  async transaction<T>(begin: string, work: () => Promise<T>): Promise<T> {
    try {
      await this.run(begin);
      const result = await work();
      await this.run("COMMIT");
      return result;
    } catch (error) {
      if (this.isOpen) await this.run("ROLLBACK").catch(() => this.close());
      throw error;
    }
  }

  /** Sees the whole catalog as of one moment. */
  snapshot<T>(work: () => Promise<T>): Promise<T> {
    return this.transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", work);
  }

  /** Inside a transaction, runs statements that may fail. Returns the failure. */
  async attempt(...statements: string[]): Promise<pg.DatabaseError | undefined> {
    try {
      await this.run("SAVEPOINT attempt", ...statements, "RELEASE attempt");
      return undefined;
    } catch (error) {
      if (!(error instanceof pg.DatabaseError)) throw error;
      await this.run("ROLLBACK TO attempt", "RELEASE attempt");
      return error;
    }
  }

  async close(): Promise<void> {
    this.isOpen = false;
    const timer = setTimeout(() => this.client.connection.stream.destroy(), SECOND);
    await this.client.end().catch(() => undefined);
    clearTimeout(timer);
  }

  private async send(query: pg.QueryConfig): Promise<pg.QueryResult> {
    // statement_timeout cannot help when the network has gone silent.
    const timer = setTimeout(() => this.client.connection.stream.destroy(), ANSWER_TIMEOUT);
    try {
      return await this.client.query(query);
    } catch (error) {
      if (error instanceof pg.DatabaseError && !/^(08|57P)/.test(error.code ?? "")) throw error;
      await this.close();
      throw new Overtaken("the admin user's connection was lost", { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }
}
