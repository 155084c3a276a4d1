import { once } from "node:events";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type pg from "pg";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import Cursor from "pg-cursor";
import postgres from "postgres";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { recordOf, running } from "../support/queries.js";

let cluster: Cluster;

beforeAll(async () => {
  cluster = await startCluster();
  await cluster.addUser("alice");
});
afterAll(() => cluster.stop());

describe("pg", () => {
  let client: pg.Client;
  beforeAll(async () => void (client = await cluster.connect("alice")));
  afterAll(() => client.end());

  it("reads a cursor in pages, which the log sums", async () => {
    const sql = "SELECT generate_series(1, $1::int) AS n";
    const cursor = client.query(new Cursor(sql, [250]));
    const pages = [await cursor.read(100), await cursor.read(100), await cursor.read(100)];
    await cursor.close();
    expect(pages.map((page) => page.at(-1).n)).toEqual([100, 200, 250]);
    expect(await recordOf(cluster, sql)).toMatchObject({
      db_query_parameters: ["250"],
      result: { success: true, affected_records: 250 },
    });
  });

  it("closes a cursor early, and the log has the rows that it got", async () => {
    const sql = "SELECT generate_series(1, 1000) AS abandoned";
    const cursor = client.query(new Cursor(sql));
    await cursor.read(10);
    await cursor.close();
    await client.query("SELECT 'after the cursor'");
    expect((await recordOf(cluster, sql)).result).toMatchObject({ affected_records: 10 });
    expect((await recordOf(cluster, "SELECT 'after the cursor'")).result).toMatchObject({
      command_tag: "SELECT 1",
    });
  });

  it("streams COPY both ways", async () => {
    await client.query("CREATE TABLE lines (line text)");
    const chunks = Array.from({ length: 200 }, (_, index) => `line ${index}\n`.repeat(500));
    await pipeline(Readable.from(chunks), client.query(copyFrom("COPY lines FROM STDIN")));
    const back = Buffer.concat(await client.query(copyTo("COPY lines TO STDOUT")).toArray());
    expect(back.toString() === chunks.join("")).toBe(true);

    const copied = { affected_records: 100_000, copy_bytes: back.length };
    expect((await recordOf(cluster, "COPY lines FROM STDIN")).result).toMatchObject({
      ...copied,
      copy_direction: "in",
    });
    expect((await recordOf(cluster, "COPY lines TO STDOUT")).result).toMatchObject({
      ...copied,
      copy_direction: "out",
    });
  });

  it("goes on after a COPY that the database refuses halfway", async () => {
    await client.query("CREATE TABLE numbers (n int)");
    const sql = "COPY numbers FROM STDIN";
    await expect(
      pipeline(Readable.from(["1\n", "two\n", "3\n"]), client.query(copyFrom(sql))),
    ).rejects.toThrow("invalid input syntax");
    expect((await client.query("TABLE numbers")).rows).toEqual([]);
    expect((await recordOf(cluster, sql)).result).toMatchObject({
      success: false,
      sqlstate: "22P02",
    });
  });

  it("runs a named statement twice, and each run has its text", async () => {
    const text = "SELECT $1::text AS named";
    for (const value of ["first", "second"])
      await client.query({ name: "echo", text, values: [value] });
    expect(await cluster.events({ event: "db.session.query", db_query: text })).toMatchObject([
      { statement_name: "echo", db_query_parameters: ["first"] },
      { statement_name: "echo", db_query_parameters: ["second"] },
    ]);
  });

  it("hears a notification while idle", async () => {
    await client.query("LISTEN news");
    const heard = once(client, "notification");
    await cluster.postgres.sql("NOTIFY news, 'extra'");
    expect(await heard).toMatchObject([{ channel: "news", payload: "extra" }]);
  });
});

describe("postgres.js", () => {
  let sql: postgres.Sql;
  beforeAll(
    async () => void (sql = postgres({ ...(await cluster.connectionFor("alice")), max: 1 })),
  );
  afterAll(() => sql.end());

  it("pipelines statements with a failure among them, and each has its own result", async () => {
    const divisors = Array.from({ length: 50 }, (_, index) => index - 25);
    const settled = await Promise.allSettled(
      divisors.map((divisor) => sql`SELECT 100 / ${divisor}::int AS n`),
    );
    expect(settled.map((each) => each.value?.[0].n ?? each.reason.code)).toEqual(
      divisors.map((divisor) => (divisor === 0 ? "22012" : Math.trunc(100 / divisor))),
    );

    const queries = await cluster.events({
      event: "db.session.query",
      db_query: "SELECT 100 / $1::int AS n",
    });
    expect(queries.map(({ db_query_parameters }) => Number(db_query_parameters[0]))).toEqual(
      divisors,
    );
    const { sid, ei } = queries.at(-1);
    await cluster.event({ sid, query_ei: ei });
    const failures = await cluster.events({ event: "db.session.result", sid, success: false });
    expect(failures).toMatchObject([{ query_ei: queries[25].ei, sqlstate: "22012" }]);
  });

  it("rolls back to a savepoint, and commits the rest", async () => {
    await sql`CREATE TABLE kept (n int PRIMARY KEY)`;
    await sql.begin(async (sql) => {
      await sql`INSERT INTO kept VALUES (1)`;
      await sql.savepoint((sql) => sql`INSERT INTO kept VALUES (2), (1)`).catch(() => {});
    });
    expect([...(await sql`TABLE kept`)]).toEqual([{ n: 1 }]);
    expect((await recordOf(cluster, "INSERT INTO kept VALUES (2), (1)")).result).toMatchObject({
      sqlstate: "23505",
    });
    expect((await recordOf(cluster, "commit")).result).toMatchObject({
      success: true,
      command_tag: "COMMIT",
    });
  });

  it("reads through a cursor", async () => {
    const sizes = [];
    for await (const rows of sql`SELECT generate_series(1, 25) AS paged`.cursor(10))
      sizes.push(rows.length);
    expect(sizes).toEqual([10, 10, 5]);
    expect(
      (await recordOf(cluster, "SELECT generate_series(1, 25) AS paged")).result,
    ).toMatchObject({ affected_records: 25 });
  });

  it("cancels a statement", async () => {
    const query = sql`SELECT pg_sleep(600)`.execute();
    await expect.poll(() => running(cluster, "SELECT pg_sleep(600)")).toBe(1);
    query.cancel();
    await expect(query).rejects.toMatchObject({ code: "57014" });
    expect((await recordOf(cluster, "SELECT pg_sleep(600)")).result).toMatchObject({
      sqlstate: "57014",
    });
  });
});
