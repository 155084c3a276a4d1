import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { SECOND } from "../common/duration.js";
import { DATABASE } from "./company.js";
import type { Person } from "./people.js";
import { connectPlainly, type Postgres } from "./postgres.js";

export const QUESTION = "select name, salary from hr.employees where id = 1";

const READABLE = `select table_schema || '.' || table_name as name, count(*)::int as columns
from information_schema.columns where table_schema in ('sales', 'inventory', 'hr')
group by 1 order by 1`;
const DISABLED_WITHIN = 10 * SECOND;

/** What one person got from the database. Nothing of it is made up. */
export interface Visit {
  readonly name: string;
  /** The row or the error that `QUESTION` gave. */
  readonly answer: string;
  /** The tables that they can read, with how many of the columns. */
  readonly tables: readonly { name: string; columns: number; of: number }[];
  /** Whether PostgreSQL still let their account log in after they had left. */
  readonly canLogIn: boolean;
}

/** Connects as the person, through their tunnel, and then looks at what is left of the account. */
export async function visit({ name, tunnel }: Person, postgres: Postgres): Promise<Visit> {
  const { host, port } = tunnel;
  const client = await connectPlainly({ host, port, user: name, database: DATABASE });
  const seen = await client.query<{ name: string; columns: number }>(READABLE);
  const answer = await client.query<string[]>({ text: QUESTION, rowMode: "array" }).then(
    ({ rows }) => rows.flat().join(" | "),
    (error: unknown) => `ERROR: ${(error as Error).message}`,
  );
  await client.end();

  const all = await postgres.sql<{ name: string; columns: number }>(READABLE, DATABASE);
  const tables = seen.rows.map((table) => ({
    ...table,
    of: all.find((each) => each.name === table.name)?.columns ?? 0,
  }));
  return { name, answer, tables, canLogIn: await staysEnabled(name, postgres) };
}

async function staysEnabled(account: string, postgres: Postgres): Promise<boolean> {
  const sql = `select from pg_roles where rolcanlogin and rolname = ${pg.escapeLiteral(account)}`;
  const deadline = Date.now() + DISABLED_WITHIN;
  while (Date.now() < deadline) {
    if ((await postgres.sql(sql)).length === 0) return false;
    await sleep(20);
  }
  return true;
}
