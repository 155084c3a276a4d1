import { readFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, beforeAll, expect, it } from "vitest";
import { StatementBuffer } from "../../src/repl/input/statement-buffer.js";
import { STANDARD } from "../../src/sql/tokens.js";
import { runProgram } from "../support/cli.js";
import { describeWith } from "../support/needs.js";
import { startPostgres } from "../support/postgres.js";
import { programPath } from "../support/programs.js";
import { scratchFolder } from "../support/scratch.js";
import { runScript } from "./support.js";

describeWith(["psql", "postgres15"], "the shell beside psql", () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres({ version: 15 });
    await postgres.sql(`
      create schema shop;
      create type shop.mood as enum ('sad', 'glad');
      create table shop.customers (id serial primary key, name text not null default 'x', mood shop.mood);
      create table shop.orders (id int primary key, customer int references shop.customers, total numeric(8,2) check (total > 0));
      create index on shop.orders (total desc) where total > 10;
      create table "Odd 表" ("列" text);
      create view big as select * from shop.orders where total > 100;
      create materialized view sums as select sum(total) from shop.orders;
      create function shop.twice(n int) returns int language sql return n * 2;
      comment on table shop.orders is E'two\\nlines';
      grant select on shop.orders to public;`);
  });
  afterAll(() => postgres?.stop());

  const psql = (input, ...flags) =>
    runProgram(
      programPath("psql"),
      ["-X", "-h", "127.0.0.1", "-p", `${postgres.port}`, "-U", "postgres", ...flags],
      { input, env: { PGCLIENTENCODING: "UTF8", LC_ALL: "C" } },
    );
  const trimmed = (text) => text.replace(/ +$/gm, "");

  it.each([
    "select 1 as n, 'text' as t, 1.50 as decimal, true, '{1,2}'::int[], '{\"a\": 1}'::jsonb, '\\x00ff'::bytea;",
    "select date '2024-02-29', timestamptz '2024-01-01 00:00:00.123456+00', interval '1 day', 9007199254740993, 'NaN'::float8;",
    "select * from (values ('漢字かな', 1), ('é', 22), (E'e\\u0301', 333)) as v(\"名前\", n);",
    "select E'two\\nlines' as a, E'tab\\there' as \"b\nc\", E'\\x1b[31m\\r\\x07' as d, 5 as e;",
    "select n, repeat('x', n % 7), E'a\\nb' as two from generate_series(1, 900) n;",
    "select 1 as a, 2 as a where false;",
    "\\x\nselect 'a rather long value' as first, 2 as second_column from generate_series(1, 2);",
    "create temp table t (n int); insert into t values (1), (2) returning n; update t set n = 3; delete from t returning *;",
    "select 1 \\g\n\\g\nselect 2 \\p \\r\nselect 3 \\; select 4;\nselect 5",
    "\\d shop.orders\n\\d shop.customers\n\\d shop.orders_total_idx\n\\d shop.customers_id_seq",
    '\\d\n\\d "Odd 表"\n\\d+ big\n\\d sums;\n\\d shop.o*s',
    "\\dn\n\\dn+\n\\df shop.*\n\\dT shop.*\n\\dp shop.*\n\\d+ shop.orders",
  ])("shows what psql shows for %j", async (script) => {
    const [ours, theirs] = await Promise.all([runScript(postgres, script), psql(script)]);
    expect(theirs.stderr + ours.stderr).toBe("");
    expect(trimmed(ours.stdout)).toBe(trimmed(theirs.stdout));
  });

  it("lists the rows that psql lists, under newer titles", async () => {
    const script = "\\dt shop.*\n\\dt+ *.ord*\n\\di shop.*\n\\dv\n\\dm\n\\ds shop.*\n";
    const rows = ({ stdout }) => trimmed(stdout).replace(/^ *List of .*\n/gm, "");
    const [ours, theirs] = await Promise.all([runScript(postgres, script), psql(script)]);
    expect(rows(ours)).toContain("customers");
    expect(rows(ours)).toBe(rows(theirs));
  });

  it("splits statements where psql does", async () => {
    const part = fc.constantFrom(
      ...[
        "1",
        "a$b$",
        "$1",
        "'a;b'",
        "'it''s;'",
        "E'\\';'",
        "'\\'",
        "U&'a;'",
        '"a;""b"',
        "'x\n;y'",
      ],
      ...["$$;$$", "$t$ $$;\n $t$", "/* ; /* ; */ ;\n */", "-- ;'\n", "(1; 2)", "((;)\n;)", ")"],
      ...["begin", "end", "case", "\n", "\\;", "'é;'"],
    );
    const statement = fc.oneof(
      fc.array(part, { maxLength: 6 }).map((parts) => `select ${parts.join(" ")};`),
      fc.constantFrom(
        "create function f() returns int\nbegin atomic\n select 1;\n select case when true then 2 end;\nend;",
        "-- a note\nCREATE OR REPLACE PROCEDURE p() BEGIN ATOMIC select 1; END;",
        "/* kept */ select 1;",
      ),
    );
    const script = fc
      .sample(fc.tuple(statement, fc.constantFrom(" ", "\n")), { seed: 5, numRuns: 400 })
      .map((pair, index) => `${pair.join("")}select 'mark ${index}';\n`)
      .join("");

    const buffer = new StatementBuffer();
    const ours = [];
    for (const line of script.split("\n")) {
      buffer.append(line);
      for (let piece; (piece = buffer.next(STANDARD));) ours.push(piece.sql);
    }
    const folder = await scratchFolder();
    const log = join(folder, "psql.log");
    await psql(script, "-L", log);
    const theirs = [...(await readFile(log, "utf8")).matchAll(/\* QUERY \*+\n([^]*?)\n\*{20}/g)];
    const squeezed = (sql) => sql.replace(/\s+/g, " ").trim();
    expect(ours.length).toBe(800);
    expect(ours.map(squeezed)).toEqual(theirs.map(([, sql]) => squeezed(sql)));
  });
});
