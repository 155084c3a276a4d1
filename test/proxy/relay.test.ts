import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { int32 } from "../../src/wire/body.js";
import { encodeCancel } from "../../src/wire/startup.js";
import {
  bind,
  copyData,
  copyDone,
  describeTarget,
  errorIn,
  execute,
  flush,
  message,
  parse,
  query,
  run,
  sync,
  valuesIn,
  WireClient,
} from "../support/wire-client.js";
import { outline, startBothWays, type BothWays } from "./both-ways.js";

const MB = 1 << 20;
const LONG = "select pg_sleep(600)";

let ways: BothWays;
beforeAll(async () => {
  ways = await startBothWays(18, { config: { proxy_service: { max_message_bytes: MB } } });
});
afterAll(() => ways.cluster.stop());

const types = (messages) => messages.map(({ type }) => type).join("");

/** What the client's backend is waiting for; undefined once it is gone. */
async function waitOf(client: WireClient) {
  const sql = `select wait_event from pg_stat_activity where pid = ${client.key.readInt32BE()}`;
  return (await ways.cluster.postgres.sql(sql))[0]?.wait_event;
}

async function sleeper(...messages: Buffer[]) {
  const client = await ways.proxied();
  client.send(...messages);
  await expect.poll(() => waitOf(client)).toBe("PgSleep");
  return client;
}

async function cancel(key: Buffer, port = ways.connection.port, ssl?: object) {
  const client = await WireClient.open(port, ssl);
  client.send(encodeCancel(key));
  expect(await client.untilClosed()).toEqual([]);
}

test("Parse, Describe and Flush are answered without a Sync", async () => {
  const client = await ways.proxied();
  client.send(parse("s", "select 1"), describeTarget("S", "s"), flush());
  expect(types(await client.until("T"))).toBe("1tT");
  await client.end();
});

test("a notification reaches an idle client, with the sender's own process id", async () => {
  const [listener, sender] = await Promise.all([ways.proxied(), ways.proxied()]);
  await listener.ask(query("listen news"));
  await sender.ask(query("notify news, 'hello'"));
  const [{ body }] = await listener.until("A");
  expect(body).toEqual(Buffer.concat([sender.key.subarray(0, 4), Buffer.from("news\0hello\0")]));
  await Promise.all([listener.end(), sender.end()]);
});

test("binary parameters are recorded as PostgreSQL would print them, or marked as base64", async () => {
  const readable = [
    ...[
      "true",
      "(-2)::int2",
      "70000",
      "9007199254740993",
      "0.1::float4",
      "-1.5::float8",
      "'é'::text",
    ],
    ...["-12345.006700", "0.00001", "10000::numeric", "date '1999-12-31'", "time '23:59:01.5'"],
    ...["timestamp '1969-07-20 20:17:40.000001'", "timestamptz '2026-01-02 03:04:05+00'"],
    ...["'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid", `'{"a": 1}'::jsonb`, "array[1, null, 3]"],
    ...["array['a b', '', 'null', 'q\"']", "'{}'::int8[]"],
  ];
  const client = await ways.proxied({ TimeZone: "UTC" });
  const select = `select ${readable}, point(1, 2), null::int`;
  const columnsOf = (answers) => {
    const { body } = answers.find(({ type }) => type === "D");
    return body.subarray(2);
  };
  const printed = [];
  for (const value of readable)
    printed.push(...valuesIn(await client.ask(query(`select ${value}`))));
  const inBinary = message("B", [0, 0, 0, 0, 0, 0, 0, 1, 0, 1]);
  const columns = columnsOf(await client.ask(parse("", select), inBinary, execute(), sync()));

  // The types are left to the server, and learnt from its answer to Describe.
  const all = [...readable, "point(1, 2)", "null::int"];
  const echo = `select ${all.map((value, n) => `coalesce($${n + 1}, ${value})`)}`;
  await client.ask(parse("echo", echo), describeTarget("S", "echo"), sync());
  const oneFormatForAll = message("B", "\0echo\0", [0, 1, 0, 1, 0, all.length], columns, [0, 0]);
  expect(errorIn(await client.ask(oneFormatForAll, execute(), sync()))).toBeUndefined();
  await client.end();

  expect((await ways.record(client)).statements.at(-1)).toMatchObject({
    db_query_parameters: [...printed, "P/AAAAAAAABAAAAAAAAAAA==", null],
    db_query_parameters_base64: [readable.length + 1],
  });
});

describe("cancel", () => {
  test.each(["plain text", "TLS"])("in %s stops that session's statement", async (how) => {
    const client = await sleeper(query(LONG));
    await cancel(client.key, undefined, how === "TLS" ? { ca: ways.connection.ssl.ca } : undefined);
    expect(errorIn(await client.until("Z")).C).toBe("57014");
    expect(valuesIn(await client.ask(query("select 1")))).toEqual(["1"]);
    await client.end();
  });

  test("a wrong key, an ended session's key, and the key sent to the database do nothing", async () => {
    const ended = await ways.proxied();
    await ended.end();
    const [holder, client] = await Promise.all([ways.direct(), ways.proxied()]);
    await holder.ask(query("select pg_advisory_lock(1)"));
    client.send(query("select pg_advisory_lock(1)"));
    await expect.poll(() => waitOf(client)).toBe("advisory");

    await cancel(Buffer.concat([client.key.subarray(0, 4), int32(~client.key.readInt32BE(4))]));
    await cancel(ended.key);
    await cancel(client.key, ways.cluster.postgres.port);
    await holder.end();
    expect(types(await client.until("Z"))).toBe("TDCZ");
    await client.end();
  });
});

describe("a client that is gone", () => {
  test("has its statement cancelled, and its end recorded", async () => {
    const client = await sleeper(query(LONG));
    client.socket.destroy();
    const { statements, end } = await ways.record(client);
    // On a busy machine the cancel can be overtaken by the end of the backend.
    expect(statements.map(outline).join()).toMatch(/=> error 57(014|P01)$/);
    expect(end).toMatchObject({ reason: "the client disconnected", statements: 1 });
    await expect.poll(() => waitOf(client)).toBeUndefined();
  });

  test("leaves nothing running: not what catches a cancel, nor what is queued behind", async () => {
    const stubborn = `do $$ begin loop begin perform pg_sleep(600);
      exception when query_canceled then null; end; end loop; end $$`;
    const clients = [
      await sleeper(query(stubborn)),
      await sleeper(query(LONG), query("insert into sink values (666)")),
    ];
    for (const client of clients) client.socket.destroy();
    const records = await ways.records(clients);
    expect(
      records.map(({ statements }) => statements.map(({ results }) => results[0].outcome)),
    ).toEqual([["error"], ["error", "not_run"]]);
    for (const client of clients) await expect.poll(() => waitOf(client)).toBeUndefined();
    expect(await ways.cluster.postgres.sql("select from sink where n = 666")).toEqual([]);
  });
});

test("a backend that is ended says so itself, and the log has the reason", async () => {
  const client = await sleeper(query(LONG));
  await ways.cluster.postgres.sql(`select pg_terminate_backend(${client.key.readInt32BE()})`);
  expect(types(await client.untilClosed())).toBe("TE");
  const { statements, end } = await ways.record(client);
  expect(statements.map(outline)).toEqual([`${LONG} => error 57P01`]);
  expect(end.reason).toBe("the database ended the session (SQLSTATE 57P01)");
});

test("a message over the limit fails like any statement, and the session goes on", async () => {
  const huge = "x".repeat(MB);
  const client = await ways.proxied();
  await client.ask(query("begin; insert into sink values (777)"));
  const refused = await client.ask(query(`select '${huge}'`));
  expect(errorIn(refused)).toMatchObject({
    S: "ERROR",
    C: "54000",
    M: expect.stringContaining(`${MB}`),
  });
  expect(refused.at(-1).body.toString()).toBe("E");
  await client.ask(query("commit"));

  const pipeline = await client.ask(run("select $1", [huge]), run("select 'skipped'"), sync());
  expect([types(pipeline), errorIn(pipeline).C]).toEqual(["1EZ", "54000"]);
  expect(valuesIn(await client.ask(query("select count(*) from sink where n = 777")))).toEqual([
    "0",
  ]);
  await client.end();

  const { events, statements, end } = await ways.record(client);
  expect(events.filter(({ code }) => code === "TDB02W")).toHaveLength(2);
  expect(statements.map(outline)).toContain("select 'skipped' => not_run");
  expect(end.refused_statements).toBe(2);
});

describe("bytes that break the protocol", () => {
  test.each([
    ["a negative length", Buffer.concat([Buffer.from("Q"), int32(-5)])],
    ["an absurd length", Buffer.concat([Buffer.from("Q"), int32(2 ** 31 - 1)])],
    ["an unknown type", message("?")],
    ["a Query with a second text behind a NUL", message("Q", "select 1\0select 2\0")],
    ["a Sync with a body", message("S", "x")],
  ])("%s ends that session alone, after what came before", async (_, bytes) => {
    const [client, bystander] = await Promise.all([ways.proxied(), ways.proxied()]);
    client.send(query("select 'first'"), bytes, query("select 'never'"));
    const answers = await client.untilClosed();
    expect([valuesIn(answers), errorIn(answers).S, errorIn(answers).C]).toEqual([
      ["first"],
      "FATAL",
      "08P01",
    ]);

    const { events, statements } = await ways.record(client);
    expect(statements.map(outline)).toEqual(["select 'first' => ok SELECT 1"]);
    expect(events.find(({ code }) => code === "TDB06I").payload).toBe(
      bytes.toString("base64", 0, 5),
    );
    expect(valuesIn(await bystander.ask(query("select 1")))).toEqual(["1"]);
    await bystander.end();
  });

  test("a statement in the middle of COPY ends the session, as it does in PostgreSQL", async () => {
    for (const client of await Promise.all([ways.direct(), ways.proxied()])) {
      client.send(query("copy sink from stdin"), query("select 1"));
      expect(errorIn(await client.untilClosed())).toMatchObject({
        C: "08P01",
        M: "unexpected message type 0x51 during COPY from stdin",
      });
    }
  });

  test("whatever a client sends, its session ends on record and the server lives", async () => {
    const body = fc.uint8Array({ max: 3, maxLength: 12 });
    const anyMessage = fc
      .tuple(fc.constantFrom(..."QPBEDCFSHdcf"), body)
      .map(([type, bytes]) => message(type, [...bytes]));
    const sound = fc.constantFrom(parse("", "select 1"), bind(), execute(), sync());
    const samples = fc.sample(fc.array(fc.oneof(anyMessage, sound, sound)), {
      seed: 3,
      numRuns: 40,
    });
    const clients = [];
    for (const messages of samples) {
      const client = await ways.proxied();
      clients.push(client);
      client.send(...messages);
      await client.end();
    }
    const reasons = (await ways.records(clients)).map(({ end }) => end.reason);
    expect(
      reasons.filter((reason) => !/^(invalid .*message|the client disconnected)/.test(reason)),
    ).toEqual([]);
  });
});

describe.runIf(process.platform === "linux")("memory stays flat", () => {
  const peakMb = async () => {
    const status = await readFile(`/proc/${ways.cluster.server.child.pid}/status`, "utf8");
    return Number(/VmHWM:\s*(\d+)/.exec(status)[1]) / 1024;
  };

  test("a 600 MB field waits for a slow reader", { timeout: 400_000 }, async () => {
    // The server builds the field three times over before it sends a byte.
    const patient = { timeout: 180_000, interval: 250 };
    const before = await peakMb();
    const client = await ways.proxied();
    const { socket } = client;
    let received = 0;
    socket.removeAllListeners("data").pause();
    client.send(query("select repeat(repeat('x', 1000), 600000)"));
    await expect.poll(() => waitOf(client), patient).toBe("ClientWrite");
    await delay(1000);
    expect(await waitOf(client)).toBe("ClientWrite");

    socket.on("data", (chunk) => (received += chunk.length)).resume();
    await expect.poll(() => received, patient).toBeGreaterThan(600e6);
    await client.end();
    expect((await peakMb()) - before).toBeLessThan(150);
  });

  test("COPY data waits for a slow server", async () => {
    const [holder, client] = await Promise.all([ways.direct(), ways.proxied()]);
    await holder.ask(query("create unlogged table wide (t text)"));
    await holder.ask(query("begin; lock wide"));
    client.send(query("copy wide from stdin"));

    const row = copyData(`${"x".repeat(MB - 1)}\n`);
    const drains = () => Promise.race([once(client.socket, "drain"), delay(1000, false)]);
    let rows = 1;
    while ((client.socket.write(row) || (await drains())) && rows < 200) rows++;
    expect(rows).toBeLessThan(100);

    await holder.end();
    await client.ask(copyDone());
    await client.end();
    expect((await ways.record(client)).statements[0].results).toMatchObject([
      { affected_records: rows, copy_bytes: rows * MB },
    ]);
  });
});
