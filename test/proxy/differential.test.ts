import { connect as connectTls } from "node:tls";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { describeWith } from "../support/needs.js";
import {
  bind,
  close,
  copyData,
  copyDone,
  describeTarget,
  errorFields,
  execute,
  flush,
  message,
  parse,
  query,
  run,
  startup,
  sync,
  valuesIn,
  WireClient,
} from "../support/wire-client.js";
import { outline, startBothWays, type BothWays } from "./both-ways.js";
import { conversation } from "./conversations.js";

const SEED = Number(process.env.POSTERN_TEST_SEED ?? 20);
const RUNS = Number(process.env.POSTERN_TEST_RUNS ?? 100);

describe("PostgreSQL 18", () => sameAsDirect(18));
describeWith("postgres15", "PostgreSQL 15", () => sameAsDirect(15));

function sameAsDirect(version: 15 | 18) {
  let ways: BothWays;
  beforeAll(async () => {
    ways = await startBothWays(version);
  });
  afterAll(() => ways.cluster.stop());
  const outlined = async (...messages) => (await ways.audited(messages)).map(outline);

  test("random conversations get the same answers, and the log says what really ran", async () => {
    const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { maxLength: 4 });
    const done = [];
    await fc.assert(
      fc.asyncProperty(conversation, cuts, async (messages, cuts) => {
        done.push(await ways.compare(messages, { cuts }));
      }),
      { seed: SEED, numRuns: RUNS, endOnFailure: true },
    );
    const records = await ways.records(done.map(({ client }) => client));
    records.forEach((record, index) => expectTrueRecord(record, done[index].answers));

    const outcomes = records.flatMap(({ events }) => events.map(({ outcome }) => outcome));
    expect(outcomes).toEqual(expect.arrayContaining(["ok", "error", "not_run"]));
  });

  test("direct TLS is accepted, whether or not the server knows it", async () => {
    const { host, port, ssl, user, database } = ways.connection;
    const client = new WireClient(
      connectTls({ host, port, ...ssl, ALPNProtocols: ["postgresql"] }),
    );
    await client.ask(startup(Object.entries({ user, database })));
    expect(valuesIn(await client.ask(query("select 1")))).toEqual(["1"]);
    await client.end();
  });

  test("a pipeline of 1,000 statements with an error in the middle", async () => {
    const sql = (n) => `select 1 / (${n} - 500)`;
    const numbers = Array.from({ length: 1000 }, (_, n) => n);
    expect(await outlined(...numbers.map((n) => run(sql(n))))).toEqual(
      numbers.map(
        (n) => `${sql(n)} => ${n < 500 ? "ok SELECT 1" : n > 500 ? "not_run" : "error 22012"}`,
      ),
    );
  });

  test("the rows of a resumed Execute are summed", async () => {
    const [whole, part] = await ways.audited([
      parse("s", "select generate_series(1, 7)"),
      ...[bind("s"), execute("", 3), flush(), execute("", 3), execute("", 3), sync()],
      ...[bind("s"), execute("", 2), execute("", 2)],
    ]);
    expect(whole.results).toMatchObject([{ success: true, affected_records: 7 }]);
    expect(part.results).toMatchObject([{ success: true, affected_records: 4 }]);
  });

  test("an Execute that stops at its row limit shows that its commit failed", async () => {
    const insert = "insert into fails_at_commit values (1) returning n";
    expect(await outlined(parse("", insert), bind(), execute("", 1))).toEqual([
      `${insert} => error P0001`,
    ]);
  });

  test("the time between a portal's Executes is no part of its duration", async () => {
    const client = await ways.proxied();
    await client.ask(query("begin"), parse("", "select generate_series(1, 3)"), bind("", [], "p"));
    await client.ask(execute("p", 1), sync());
    await client.ask(query("select pg_sleep(0.2)"));
    await client.ask(execute("p", 1), sync());
    await client.end();
    const { statements, end } = await ways.record(client);
    const [paged, between] = statements.slice(-2).map(({ results }) => results[0]);
    const whole = Date.parse(end.time) - Date.parse(statements[0].time) + 1;
    expect(paged.affected_records).toBe(2);
    expect(paged.duration_ms + between.duration_ms).toBeLessThan(whole);
  });

  test("COPY in the extended protocol, with a Sync before its data", async () => {
    const statements = await ways.audited([
      ...[
        run("copy sink from stdin"),
        sync(),
        copyData("1\n"),
        copyData("22\n"),
        copyDone(),
        sync(),
      ],
      ...[run("copy fails_early from stdin"), sync(), copyData("1\n"), copyDone(), sync()],
      query("copy (values (1), (22)) to stdout"),
    ]);
    expect(statements.map(({ results }) => results)).toMatchObject([
      [{ command_tag: "COPY 2", affected_records: 2, copy_direction: "in", copy_bytes: 5 }],
      [{ outcome: "error", error: "refused" }],
      [{ command_tag: "COPY 2", copy_direction: "out", copy_bytes: 5 }],
    ]);
  });

  test("each statement of a Query has its result, and a COMMIT that rolls back says so", async () => {
    expect(
      await outlined(
        query("begin; ; select 1; select 1/0; select 2"),
        query("/* ; */ commit; begin; rollback"),
        run("insert into fails_at_commit values (1)"),
      ),
    ).toEqual([
      "begin; ; select 1; select 1/0; select 2 => ok BEGIN, ok SELECT 1, error 22012",
      "/* ; */ commit; begin; rollback => rolled_back ROLLBACK, ok BEGIN, ok ROLLBACK",
      "insert into fails_at_commit values (1) => error P0001",
    ]);
  });

  test("a Bind shows the text that the server accepted for its name", async () => {
    const long = "n".repeat(63);
    const again = (name) => [bind(name), execute(), sync()];
    const statements = await ways.audited([
      ...[parse("s", "select 1"), sync(), parse("s", "select 'decoy'"), sync(), ...again("s")],
      ...[close("S", "s"), parse("s", "select 2"), sync(), ...again("s")],
      ...[query("deallocate s"), parse("s", "select 3"), sync(), ...again("s")],
      ...[run("select 1/0"), close("S", "s"), parse("s", "select 'decoy'"), sync(), ...again("s")],
      ...[parse(`${long}x`, "select 4"), sync(), ...again(`${long}y`)],
    ]);
    const named = statements.filter(
      (each) => each.event === "db.session.query" && each.statement_name,
    );
    expect(named.map(outline)).toEqual([1, 2, 3, 3, 4].map((n) => `select ${n} => ok SELECT 1`));
  });

  test("what SQL prepared or declared is recorded by name", async () => {
    const statements = await ways.audited([
      ...[parse("s", "select 'decoy'"), sync()],
      query('deallocate S; prepare /* again */ "s" (int) as select $1'),
      ...[bind("s", ["5"]), execute(), sync()],
      query("begin; declare c cursor for select generate_series(1, 3)"),
      ...[execute("c", 2), execute("c"), sync()],
    ]);
    expect(statements.filter(({ db_query }) => db_query === "")).toMatchObject([
      { statement_name: "s", db_query_parameters: ["5"], results: [{ affected_records: 1 }] },
      { portal_name: "c", results: [{ affected_records: 2 }] },
      { portal_name: "c", results: [{ affected_records: 1 }] },
    ]);
  });

  test("a statement that SQL replaced never lends its text, however the SQL reads", async () => {
    const statements = await ways.audited([
      ...[parse("s", "select 'old'"), sync()],
      query(`create function pg_temp.begin() returns int language sql as 'select 1';
        deallocate s; prepare s as select 'new'`),
      ...[bind("s"), execute()],
    ]);
    expect(statements.at(-1)).toMatchObject({ statement_name: "s", db_query: "" });
  });

  test("a Parse or a Bind that no Execute follows is on record", async () => {
    expect(
      await outlined(
        ...[parse("", "select 'alone'"), sync(), parse("", "selec"), sync()],
        ...[parse("", "select $1::text"), bind("", ["x"]), describeTarget("P"), sync()],
      ),
    ).toEqual([
      "parse select 'alone' =>",
      "parse selec => error 42601",
      "select $1::text => not_run",
    ]);
  });

  test("a FunctionCall is recorded with its arguments", async () => {
    const int4abs = [0, 0, 4, 227];
    const [call] = await ways.audited([
      message("F", int4abs, [0, 1, 0, 1], [0, 1, 0, 0, 0, 4, 255, 255, 255, 251], [0, 1]),
    ]);
    expect(call).toMatchObject({
      event: "db.session.postgres.function",
      function_oid: 1251,
      function_args: ["////+w=="],
      results: [{ success: true }],
    });
  });

  test("other encodings pass unchanged and are read right, also when changed in a pipeline", async () => {
    const select = (...bytes) => message("Q", "select '", bytes, "'\0");
    const statements = await ways.audited(
      [
        select(0xe9),
        query("set client_encoding = 'SJIS'"),
        select(0x95, 0x5c),
        query("set names 'UTF8'"),
        select(0xc3, 0xa9),
        select(0xff),
      ],
      { parameters: { client_encoding: "LATIN1" } },
    );
    expect(statements.map(outline).filter((line) => line.startsWith("select"))).toEqual([
      "select 'é' => ok SELECT 1",
      "select '表' => ok SELECT 1",
      "select 'é' => ok SELECT 1",
      "select '\\xff' => error 22021",
    ]);
  });

  test("an encoding counts from its SET, ahead of the server's report, up to a rollback", async () => {
    const select = (...bytes) => [
      message("P", "\0select '", bytes, "'\0", [0, 0]),
      bind(),
      execute(),
    ];
    const statements = await ways.audited(
      [
        ...[run("SET client_encoding TO 'utf-8'"), ...select(0xc3, 0xa9)],
        ...[run("set names 'SJIS'"), ...select(0x95, 0x5c)],
        ...[run("select 1/0"), sync(), ...select(0xe9), sync()],
        ...[query("begin; set names 'UTF8'"), query("rollback"), ...select(0xe9)],
      ],
      { parameters: { client_encoding: "LATIN1" } },
    );
    expect(statements.map(outline).filter((line) => line.startsWith("select '"))).toEqual(
      ["é", "表", "é", "é"].map((text) => `select '${text}' => ok SELECT 1`),
    );
  });

  test("a 20 MB statement, 65,535 parameters, and a statement after a megabyte of padding", async () => {
    const huge = `select length('${"x".repeat(20e6)}')`;
    const padded = `${" ".repeat(1e6)}/*${"-".repeat(1e6)}*/ select 'found'`;
    const values = Array.from({ length: 65_535 }, (_, n) => String(n));
    const many = `select cardinality(array[${values.map((_, n) => `$${n + 1}::int`)}])`;
    const statements = await ways.audited([query(huge), query(padded), run(many, values)]);
    expect(statements.map(({ db_query }, n) => db_query === [huge, padded, many][n])).toEqual([
      true,
      true,
      true,
    ]);
    expect(statements[2].db_query_parameters).toEqual(values);
    expect(statements.map(({ results }) => results[0].outcome)).toEqual(["ok", "ok", "ok"]);
  });
}

function expectTrueRecord({ statements, events }, answers) {
  const queries = statements.filter(({ event }) => event === "db.session.query");
  const results = events.filter(({ event }) => event === "db.session.result");
  expect(queries.filter((each) => each.results.length === 0)).toEqual([]);
  expect(statements.flatMap((each) => each.results)).toHaveLength(results.length);

  // The tags in the log are those on the wire, but for a statement whose commit then failed.
  const failsAtCommit = (index) =>
    answers[index + 1].type === "E" &&
    /PL.pgSQL function refuse/.test(errorFields(answers[index + 1]).W);
  const onWire = answers.flatMap(({ type, body }, index) =>
    type === "C" ? [{ tag: body.toString().slice(0, -1), optional: failsAtCommit(index) }] : [],
  );
  const logged = results.flatMap(({ command_tag }) => command_tag ?? []);
  for (const { tag, optional } of onWire) {
    if (!optional || logged[0] === tag) expect(logged.shift()).toBe(tag);
  }
  expect(logged).toEqual([]);

  const notices = answers.filter(({ type }) => type === "N").map((each) => errorFields(each).M);
  const ran = notices.flatMap((text) => {
    const [, statement, bound] = /^ran (\d+) (.*)$/.exec(text) ?? [];
    return statement ? [{ call: `mark(${statement},`, bound }] : [];
  });
  for (const { call, bound } of ran) {
    const holdsText = ({ db_query }) => db_query.includes(call);
    const event = queries.find(
      bound === "-" ? holdsText : (each) => each.db_query_parameters?.[0] === bound,
    );
    expect(event.results[0].outcome, call).not.toBe("not_run");
    if (event.db_query !== "") expect(event.db_query).toContain(call);
    else expect(queries.find(holdsText).db_query).toContain(`(text) as select ${call}`);
  }
  for (const { db_query_parameters: [bound] = [], results } of queries) {
    if (bound === undefined || !results[0].success) continue;
    expect(results[0].affected_records).toBe(ran.filter((each) => each.bound === bound).length);
  }
}
