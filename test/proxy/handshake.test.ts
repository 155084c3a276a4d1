import { once } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import { X509Certificate } from "node:crypto";
import { serialize } from "pg-protocol";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { int32 } from "../../src/wire/body.js";
import { ANYTHING } from "../support/resources.js";
import {
  errorIn,
  openSocket,
  packet,
  query,
  requestEncryption,
  startup,
  upgrade,
  valuesIn,
  WireClient,
} from "../support/wire-client.js";
import { startBothWays, type BothWays } from "./both-ways.js";

const LOGIN = [
  ["user", "postgres"],
  ["database", "postgres"],
];

let ways: BothWays;
let port: number;
let ssl;
let silent: Promise<unknown>;

beforeAll(async () => {
  ways = await startBothWays(18);
  ({ port, ssl } = ways.connection);
  // Opened first, so that its ten seconds pass while the other tests run.
  silent = WireClient.open(port, ssl).then((client) => client.untilClosed());
});
afterAll(() => ways.cluster.stop());

async function valueOf(client: WireClient, sql: string) {
  const [value] = valuesIn(await client.ask(query(sql)));
  await client.end();
  return value;
}

async function answerTo(bytes: Buffer, options = ssl) {
  const client = await WireClient.open(port, options);
  return { client, answer: await client.ask(bytes) };
}

describe("ways in", () => {
  test("a GSSENCRequest is declined, and TLS follows", async () => {
    const socket = await openSocket(port);
    expect(await requestEncryption(socket, packet(int32(80877104)))).toBe("N");
    const client = new WireClient(await upgrade(socket, ssl));
    await client.ask(startup(LOGIN));
    expect(await valueOf(client, "select 1")).toBe("1");
  });

  test("a startup packet may come a byte at a time", async () => {
    const client = await WireClient.open(port, ssl);
    for (const byte of startup(LOGIN)) {
      client.send(Buffer.of(byte));
      await nextTurn();
    }
    await client.until("Z");
    expect(await valueOf(client, "select 1")).toBe("1");
  });

  test("a query may follow the startup packet at once", async () => {
    const { client } = await answerTo(Buffer.concat([startup(LOGIN), query("select 7")]));
    expect(valuesIn(await client.until("Z"))).toEqual(["7"]);
    await client.end();
  });

  test("startup parameters reach the server and the log, also 5 KB of options", async () => {
    const parameters = {
      options: `-c postern.long=${"x".repeat(5000)}`,
      application_name: "report",
      client_encoding: "LATIN1",
      TimeZone: "Asia/Tokyo",
    };
    const client = await ways.proxied(parameters);
    const settings = ["application_name", "client_encoding", "TimeZone"].map(
      (name) => `current_setting('${name}')`,
    );
    const sql = `select concat_ws(' ', length(current_setting('postern.long')), ${settings})`;
    expect(await valueOf(client, sql)).toBe("5000 report LATIN1 Asia/Tokyo");
    expect((await ways.record(client)).events[0]).toMatchObject({
      event: "db.session.start",
      user: "ada",
      access_through: "proxy_service",
      "addr.remote": expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      startup_parameters: parameters,
    });
  });

  test("direct TLS with the ALPN name postgresql", async () => {
    const socket = connectTls({ host: "127.0.0.1", port, ...ssl, ALPNProtocols: ["postgresql"] });
    const client = new WireClient(socket);
    await client.ask(startup(LOGIN));
    expect(socket.alpnProtocol).toBe("postgresql");
    expect(await valueOf(client, "select 1")).toBe("1");
  });

  test.each([
    ["3.2", 2, []],
    ["3.9999", 9999, []],
    ["3.0 with an option", 0, ["_pq_.test"]],
  ])("protocol %s is negotiated down", async (_, minor, options) => {
    const { client, answer } = await answerTo(
      startup([...LOGIN, ...options.map((name) => [name, "on"])], (3 << 16) + minor),
    );
    const names = options.map((name) => Buffer.from(`${name}\0`));
    expect(answer[0]).toEqual({
      type: "v",
      body: Buffer.concat([int32(3 << 16), int32(options.length), ...names]),
    });
    expect(await valueOf(client, "select 1")).toBe("1");
  });

  test("the database's own refusal reaches the client as it is", async () => {
    const bytes = startup([LOGIN[0], ["database", "absent"]]);
    const direct = await WireClient.open(ways.cluster.postgres.port);
    const { answer } = await answerTo(bytes);
    expect(answer).toEqual(await direct.ask(bytes));
    await ways.cluster.event({ code: "TDB00W", error: 'database "absent" does not exist' });
  });
});

describe("refusals", () => {
  test("bytes after an SSLRequest are never taken as encrypted", async () => {
    const client = await WireClient.open(port);
    client.send(serialize.requestSsl(), startup(LOGIN));
    expect(errorIn(await client.untilClosed())).toMatchObject({ S: "FATAL", C: "08P01" });
  });

  test("without TLS", async () => {
    const { answer } = await answerTo(startup(LOGIN), null);
    expect(errorIn(answer)).toMatchObject({
      C: "28000",
      H: expect.stringContaining("postern login"),
    });
    await ways.cluster.event({ code: "TDB00W", error: errorIn(answer).M });
  });

  test.each([
    ["no certificate", async () => ({ ca: ssl.ca }), /no client certificate/],
    ["an expired certificate", expiredCertificate, /expired/],
  ])("with %s, also on a resumed TLS session", async (_, credentials, cause) => {
    const options = await credentials();
    const first = await upgrade(await openSocket(port), options);
    const ticket = once(first, "session");
    const answers = [await new WireClient(first).ask(startup(LOGIN))];

    const [session] = await ticket;
    const second = await upgrade(await openSocket(port), { ca: ssl.ca, session });
    expect(second.isSessionReused()).toBe(true);
    answers.push(await new WireClient(second).ask(startup(LOGIN)));

    for (const answer of answers) {
      expect(errorIn(answer)).toMatchObject({
        C: "28000",
        M: expect.stringMatching(cause),
        H: expect.stringContaining("postern login"),
      });
    }
  });

  test.each([
    ["over 10,000 bytes", startup([...LOGIN, ["options", "x".repeat(10_000)]]), "54000"],
    ["of protocol 2", startup(LOGIN, 2 << 16), "0A000"],
    ["with no end", packet(int32(3 << 16), Buffer.from("user\0postgres")), "08P01"],
    ["with a name that is not UTF-8", startup([["user", Buffer.of(0xff)]]), "22023"],
    ["that asks for TLS again", serialize.requestSsl(), "08P01"],
  ])("a startup packet %s", async (_, bytes, sqlstate) => {
    expect(errorIn((await answerTo(bytes)).answer)).toMatchObject({ S: "FATAL", C: sqlstate });
  });
});

describe("PostgreSQL's reading of a startup packet gives no way past a rule", () => {
  const secret = "s".repeat(63);
  let restricted;
  beforeAll(async () => {
    await ways.cluster.postgres.sql(`create role app login; create role ${secret} login`);
    await ways.cluster.postgres.sql("create database app");
    await ways.cluster.addUser("bo", {
      allow: ANYTHING,
      deny: { db_users: ["postgres", secret], db_names: ["app"] },
    });
    restricted = await ways.cluster.certificateFor("bo");
  });
  const allowed = [
    ["user", "app"],
    ["database", "postgres"],
  ];

  test.each([
    ["no database, which means the user's name", [["user", "app"]]],
    ["an empty database", [allowed[0], ["database", ""]]],
    ["no user", [allowed[1]]],
    ["a repeated user", [...allowed, ["user", "postgres"]]],
    ["a repeated database", [...allowed, ["database", "app"]]],
    ["a name that the server would cut short", [["user", `${secret}x`], allowed[1]]],
    ["replication", [...allowed, ["replication", "database"]]],
    ["replication, repeated", [...allowed, ["replication", "off"], ["replication", "Y"]]],
  ])("%s", async (_, parameters) => {
    const { answer } = await answerTo(startup(parameters), restricted);
    expect(errorIn(answer)).toMatchObject({
      C: "28000",
      M: expect.stringContaining("access denied"),
    });
  });

  test("of a repeated parameter, the one that was checked is the one in force", async () => {
    const parameters = [
      ["user", "postgres"],
      ["replication", "1"],
      ...allowed,
      ["replication", "no"],
    ];
    const { client } = await answerTo(startup(parameters), restricted);
    expect(await valueOf(client, "select session_user")).toBe("app");
  });
});

test("a client that says nothing is sent away", async () => {
  expect(errorIn(await silent).M).toContain("did not authenticate within 10 s");
});

async function expiredCertificate() {
  const credentials = await ways.cluster.certificateFor("ada", { ttl: "1s" });
  const end = Date.parse(new X509Certificate(credentials.cert).validTo);
  // It holds through its last second.
  await expect.poll(() => Date.now()).toBeGreaterThan(end + 1000);
  return credentials;
}
