import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { MINUTE, SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import type { SharedAccess } from "../../config/storage.js";
import { Sealer } from "./sealer.js";

const POOL_SIZE = 4;
const CLOSING_TIME = SECOND;

export type Query = <Row = never>(text: string, values?: readonly unknown[]) => Promise<Row[]>;

/** The cause names hosts and accounts, so it is for the server's log alone. */
export function unavailable(cause?: unknown): PosternError {
  if (cause instanceof PosternError) return cause;
  return new PosternError(
    "store_unavailable",
    "this server is out of touch with the database that holds the cluster's state",
    "Try again shortly. The server's log has the cause.",
    { cause },
  );
}

export function queryOn(client: pg.ClientBase | pg.Pool): Query {
  return async <Row>(text: string, values?: readonly unknown[]) => {
    try {
      return (await client.query(text, values && [...values])).rows as Row[];
    } catch (error) {
      throw unavailable(error);
    }
  };
}

const ignore = (): void => undefined;

/** The PostgreSQL database that a cluster's servers share. */
export class SharedDatabase {
  readonly sealer: Sealer;
  readonly query: Query;
  private readonly config: pg.ClientConfig;
  private readonly pool: pg.Pool;

  constructor({ url, encryptionKey }: SharedAccess) {
    this.sealer = new Sealer(encryptionKey);
    this.config = {
      connectionString: url,
      fallback_application_name: "postern",
      connectionTimeoutMillis: 5 * SECOND,
      query_timeout: MINUTE,
      // A server that freezes must not hold a lock against the others.
      idle_in_transaction_session_timeout: 10 * SECOND,
      keepAlive: true,
      keepAliveInitialDelayMillis: 5 * SECOND,
    };
    this.pool = new pg.Pool({ ...this.config, max: POOL_SIZE, allowExitOnIdle: true });
    // A connection that breaks also fails its next query, which is where that is dealt with.
    this.pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
    this.query = queryOn(this.pool);
  }

  /** A connection outside the pool, not yet open. */
  newClient(config: pg.ClientConfig): pg.Client {
    return new pg.Client({ ...this.config, ...config });
  }

  /** Transactions with the same `lock` run one at a time, on all servers together. */
  async transaction<Result>(
    lock: string,
    work: (query: Query) => Promise<Result>,
  ): Promise<Result> {
    const client = await this.borrow();
    const query = queryOn(client);
    let isSound = true;
    try {
      await query(
        `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(${this.lockKey(lock)})`,
      );
      const result = await work(query);
      await query("COMMIT");
      return result;
    } catch (error) {
      isSound = error instanceof PosternError && error.code !== "store_unavailable";
      if (isSound) await query("ROLLBACK").catch(() => (isSound = false));
      throw error;
    } finally {
      client.release(!isSound);
    }
  }

  /** Any account can take an advisory lock, so the keys cannot be worked out without ours. */
  lockKey(name: string): string {
    return String(this.sealer.digest(`lock ${name}`).readBigUInt64BE() >> 1n);
  }

  async close(): Promise<void> {
    await Promise.race([this.pool.end(), sleep(CLOSING_TIME, undefined, { ref: false })]);
  }

  private async borrow(): Promise<pg.PoolClient> {
    try {
      return await this.pool.connect();
    } catch (error) {
      throw unavailable(error);
    }
  }
}
