import { dirname } from "node:path";
import { Postgres, type PostgresConfig } from "../../src/demo/postgres.js";
import { programPath } from "./programs.js";

export type { Postgres };

export interface PostgresOptions extends Partial<PostgresConfig> {
  /** 18 is in POSTERN_TEST_POSTGRES_18, or else the demo's. 15 is the system's: put its tests in `describeWith("postgres15")`. */
  version?: 15 | 18;
}

/** Without `hba`, TCP takes only certificates if `tls.ca` is given, and otherwise trusts everyone. */
export function startPostgres(options: PostgresOptions = {}): Promise<Postgres> {
  const { version = 18, tls, settings } = options;
  const hba = options.hba ?? [
    tls?.ca === undefined ? "host all all 127.0.0.1/32 trust" : "hostssl all all 127.0.0.1/32 cert",
  ];
  const binaries =
    version === 15 ? dirname(programPath("postgres15")) : process.env.POSTERN_TEST_POSTGRES_18;
  return Postgres.start({ tls, hba, settings }, binaries);
}
