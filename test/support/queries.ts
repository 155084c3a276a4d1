import pg from "pg";
import type { BaseCluster } from "./base-cluster.js";
import { runProgram, type RunOptions } from "./cli.js";
import { programPath } from "./programs.js";

/** Connects, runs one statement, and gives its first value. */
export async function valueOf(config: pg.ClientConfig, sql: string) {
  const client = new pg.Client(config).on("error", () => {});
  await client.connect().catch((error) => {
    // After a TLS alert the socket stays open but takes no writes, so `end` could wait for ever.
    client.connection.stream.destroy();
    throw error;
  });
  try {
    return (await client.query({ text: sql, rowMode: "array" })).rows[0]?.[0];
  } finally {
    await client.end();
  }
}

/** "ok", or the SQLSTATE. */
export function outcome(client: pg.Client, sql: string): Promise<string> {
  return client.query(sql).then(
    () => "ok",
    (error) => error.code ?? "closed",
  );
}

/** Options for `pg` to connect to a local tunnel. */
export function through(tunnel: { port: number }, config: pg.ClientConfig = {}): pg.ClientConfig {
  return {
    host: "127.0.0.1",
    port: tunnel.port,
    user: "postgres",
    database: "postgres",
    ...config,
  };
}

export function psql(args: string[], options?: RunOptions) {
  return runProgram(programPath("psql"), ["-At", "-v", "ON_ERROR_STOP=1", ...args], options);
}

/** The audit log's newest event for this statement, with its result under `result`. */
export async function recordOf(cluster: BaseCluster, sql: string) {
  const query = await cluster.event({ event: "db.session.query", db_query: sql });
  const result = await cluster.event({
    event: "db.session.result",
    sid: query.sid,
    query_ei: query.ei,
  });
  return { ...query, result };
}

/** How many backends are running this statement. */
export async function running(cluster: BaseCluster, sql: string): Promise<number> {
  const rows = await cluster.postgres.sql(
    "SELECT query FROM pg_stat_activity WHERE state = 'active'",
  );
  return rows.filter(({ query }) => query === sql).length;
}
