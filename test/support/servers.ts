import { startCluster, type Cluster, type ClusterOptions } from "./cluster.js";
import { startPostgres, type Postgres } from "./postgres.js";

export const ENCRYPTION_KEY = "a key for tests only, of 32 characters and more";

export function urlOf(postgres: Postgres, database = "postgres"): string {
  return `postgresql://postgres@127.0.0.1:${postgres.port}/${database}`;
}

/** What makes a server keep its state in this PostgreSQL, beside other sections of its config. */
export function sharing(state: Postgres, sections: object = {}, storage: object = {}) {
  const shared = { type: "postgresql", conn_string: urlOf(state), encryption_key_env: "STATE_KEY" };
  return {
    config: { ...sections, postern: { storage: { ...shared, ...storage } } },
    env: { STATE_KEY: ENCRYPTION_KEY },
  };
}

export interface Servers {
  /** The shared database. */
  state: Postgres;
  /** Each with a port and a data folder of its own. The first has `postgres`, known as `main`. */
  all: Cluster[];
  stop(): Promise<void>;
}

/** Several of the built CLI's servers on one PostgreSQL store. */
export async function startServers(
  count: number,
  { config, ...options }: ClusterOptions & { config?: object } = {},
): Promise<Servers> {
  const state = await startPostgres();
  const shared = sharing(state, config);
  // Together, so that they race to set the empty database up.
  const all = await Promise.all(
    Array.from({ length: count }, (_, at) =>
      startCluster({ ...options, ...shared, ...(at > 0 && { postgres: false, mfa: true }) }),
    ),
  );
  return {
    state,
    all,
    async stop() {
      const outcomes = await Promise.allSettled(all.map((each) => each.stop()));
      await state.stop();
      for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    },
  };
}
