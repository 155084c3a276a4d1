import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startCli } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { ANYTHING, user } from "../support/resources.js";

const ESCAPES = "\x1b[2J\u009b31m\u202e";
let cluster: InProcess;
let sid: string;

const parseLines = (text: string) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const search = async (...flags: string[]) =>
  parseLines(await cluster.admin("audit", "search", "--format", "json", ...flags));
const setting = (kind: string, spec: object) => cluster.create({ kind, spec });

async function session(user: string, ...statements) {
  const client = await cluster.connect(user);
  const { sid } = await cluster.event({
    event: "db.session.start",
    postgres_pid: client.processID,
  });
  for (const statement of statements) await client.query(statement).catch(() => undefined);
  await client.end();
  await cluster.event({ event: "db.session.end", sid });
  return sid as string;
}

async function collect(lines: AsyncIterable<unknown>) {
  const all = [];
  for await (const line of lines) all.push(line);
  return all;
}

beforeAll(async () => {
  cluster = await startInProcess();
  await cluster.addUser("alice", { allow: ANYTHING });
  await cluster.create(
    ...Object.entries({ bob: ["alice", "access"], iris: ["auditor"], ed: ["editor"] }).map(
      ([name, roles]) => user(name, roles),
    ),
  );
  sid = await session(
    "alice",
    "CREATE TABLE staff (name text);\nINSERT INTO staff VALUES ('Zoë')",
    { text: "SELECT * FROM staff WHERE name IN ($1, $2)", values: ["Zoë", null] },
    "SELECT 1/0",
    `=cmd|'${ESCAPES}'`,
  );
  await session("bob", "SELECT 'from bob'");
});
afterAll(() => cluster.stop());

describe("audit search", () => {
  test("prints a session's events as they are in the files, oldest first", async () => {
    expect(await search("--sid", sid)).toEqual(await cluster.events({ sid }));
  });

  test("filters combine", async () => {
    const failed = await search(
      "--user",
      "alice",
      "--db",
      "main",
      "--outcome",
      "failed",
      "--from",
      "1h",
    );
    expect(failed.map((event) => event.sqlstate)).toEqual(["22012", "42601"]);
    const found = await search("--grep", "ZOË", "--type", "db.session.query", "-n", "1");
    expect(found.map((event) => event.db_query_parameters)).toEqual([["Zoë", null]]);
    expect(await search("--to", "2001-01-01")).toEqual([]);
  });

  test.each(["text", "json", "csv"])(
    "no control character reaches a terminal as %s",
    async (format) => {
      const output = await cluster.admin("audit", "search", "--grep", "=cmd", "--format", format);
      expectAbsent(["\x1b", "\u009b", "\u202e"], [output, "31m"]);
      if (format === "csv") expect(output).toMatch(/^time,event,.*\r\n.*,"?'=cmd/);
    },
  );

  test("a bad time is wrong usage", async () => {
    const { status, stderr } = await cluster.run(["audit", "search", "--from", "2030-02-30"]);
    expect([status, stderr]).toEqual([2, expect.stringContaining("Give a date")]);
  });

  test("a type or a session id that can match nothing is warned of", async () => {
    const types = "query,db.session.reslt,role,user.*,db.session.end";
    const flags = ["--type", types, "--sid", sid.slice(0, 8)];
    const { status, stderr } = await cluster.run(["audit", "search", ...flags]);
    expect(status).toBe(0);
    expect(stderr.match(/not a whole session id|(?<=Did you mean ")[^"]+/g)).toEqual([
      "not a whole session id",
      "db.session.query",
      "db.session.result",
      "role.*",
    ]);
    expect(stderr.match(/warning/g)).toHaveLength(4);
  });

  test("tail prints the last events, then new ones", async () => {
    const tail = startCli(
      ["audit", "tail", "-n", "1", "--user", "bob", "--type", "db.session.query"],
      {
        env: { POSTERN_DATA_DIR: cluster.dataDir },
      },
    );
    try {
      await expect.poll(() => tail.stdout).toContain("from bob");
      await session("bob", "SELECT 'later'");
      await expect.poll(() => tail.stdout).toContain("SELECT 'later'");
      expect(tail.stdout.trim().split("\n")).toHaveLength(2);
    } finally {
      await tail.stop();
    }
  });
});

describe("rules", () => {
  test("with the access preset, people reach their own events and sessions alone", async () => {
    const bob = await cluster.apiAs("bob");
    const { events } = await bob.request("GET", "/v1/audit/events");
    const { sessions } = await bob.request("GET", "/v1/recordings");
    // The first reading of each kind adds an event of bob's.
    await collect(bob.lines("GET /v1/audit/export"));
    await bob.request("GET", "/v1/audit/activity");
    const exported = await collect(bob.lines("GET /v1/audit/export"));
    for (const list of [events, sessions, exported]) {
      expect([...new Set(list.map(({ user }) => user))]).toEqual(["bob"]);
    }
    const { buckets } = await bob.request("GET", "/v1/audit/activity");
    expect(buckets.reduce((sum, bucket) => sum + bucket.events, 0)).toBe(exported.length);
    await expect(bob.request("GET", `/v1/recordings/${sid}/events`)).rejects.toThrow("no session");
    await expect(bob.request("POST", "/v1/audit/verify")).rejects.toThrow("access denied");
    expect(await bob.request("GET", `/v1/recordings/${sessions[0].sid}`)).toEqual(sessions[0]);
  });

  test("with no rule, every route refuses", async () => {
    const alice = await cluster.apiAs("alice");
    const paths = ["events", "export", "tail", "activity", "status"].map((each) => `audit/${each}`);
    for (const path of [
      ...paths,
      "sessions",
      "recordings",
      `recordings/${sid}`,
      `recordings/${sid}/events`,
    ]) {
      await expect(alice.request("GET", `/v1/${path}`)).rejects.toThrow("access denied");
    }
    await expect(alice.request("DELETE", `/v1/sessions/${sid}`)).rejects.toThrow("access denied");
  });

  test("a tail ends when its reader loses the right to it", async () => {
    await cluster.addUser("temp", {
      allow: { rules: [{ resources: ["event"], verbs: ["list"] }] },
    });
    const tail = (await cluster.apiAs("temp")).lines("GET /v1/audit/tail", { last: 1 });
    expect((await tail.next()).value).toMatchObject({ event: "cert.create" });
    await cluster.addUser("temp", {});
    await expect(collect(tail)).rejects.toThrow("lost the connection");
  });
});

describe("sessions", () => {
  test("play gives a transcript, and is itself on record", async () => {
    const transcript = await cluster.admin("play", sid, "--speed", "100x");
    expect(transcript.replace(/^Time: \d+\.\d{3} ms\n/gm, "")).toContain(
      [
        "-- alice connected to main/postgres as postgres",
        "",
        "postgres=> CREATE TABLE staff (name text);",
        "postgres-> INSERT INTO staff VALUES ('Zoë')",
        "CREATE TABLE",
        "",
        "INSERT 0 1",
        "",
        "postgres=> SELECT * FROM staff WHERE name IN ($1, $2)",
        "-- $1 = 'Zoë', $2 = NULL",
        "(1 row)",
        "",
        "postgres=> SELECT 1/0",
        "ERROR:  division by zero (22012)",
      ].join("\n"),
    );
    expectAbsent("\x1b", [transcript, "31m"]);
    await cluster.event({ event: "session.recording.access", sid });
  });

  test("recordings are listed newest first", async () => {
    const listed = JSON.parse(await cluster.admin("recordings", "ls", "--format", "json"));
    expect(listed.at(-1)).toMatchObject({ sid, user: "alice", live: false, can_play: true });
    expect(listed[0].user).toBe("bob");
  });

  test("a live session is listed, watched and ended, with its statement", async () => {
    const client = await cluster.connect("alice");
    const sleeping = client.query("SELECT pg_sleep(100)").catch((error) => error);
    const [live] = JSON.parse(await cluster.admin("sessions", "ls", "--format", "json"));
    expect(live).toMatchObject({ user: "alice", live: true, can_end: true });

    const iris = await cluster.apiAs("iris");
    const watching = iris.lines("GET /v1/recordings/:sid/events", { sid: live.sid, follow: true });
    expect((await watching.next()).value).toMatchObject({ event: "db.session.start" });
    await expect(iris.request("DELETE", `/v1/sessions/${live.sid}`)).rejects.toThrow("denied");
    expect((await (await cluster.apiAs("bob")).request("GET", "/v1/sessions")).sessions).toEqual(
      [],
    );

    const identity = join(cluster.folder, "ed.pem");
    await cluster.admin("auth", "sign", "--user", "ed", "--out", identity);
    await cluster.admin(
      "sessions",
      "kill",
      live.sid,
      "--reason",
      "too slow",
      "-i",
      identity,
      "--proxy",
      cluster.proxy,
    );
    expect((await sleeping).message).toContain("ed ended this session: too slow");
    expect((await collect(watching)).map(({ event }) => event)).toContain("db.session.end");
    await cluster.event({ event: "session.kill", user: "ed", participants: ["alice"] });
    const running = "SELECT 1 FROM pg_stat_activity WHERE query = 'SELECT pg_sleep(100)'";
    await expect.poll(() => cluster.postgres.sql(running)).toEqual([]);
  });

  test("mode off turns playback off, and never the audit", async () => {
    await setting("session_recording_config", { mode: "off" });
    const unrecorded = await session("alice", "SELECT 'while off'");
    await expect(cluster.api.request("GET", `/v1/recordings/${sid}/events`)).rejects.toThrow(
      "is off",
    );
    await setting("session_recording_config", { mode: "node" });
    const { status, stderr } = await cluster.run(["play", unrecorded]);
    expect([status, stderr]).toEqual([1, expect.stringContaining("cannot be played")]);
    expect(await cluster.events({ sid: unrecorded, db_query: "SELECT 'while off'" })).toHaveLength(
      1,
    );
  });
});

describe("what is recorded", () => {
  test("no secret reaches the files, from a statement, a parameter or an error", async () => {
    await setting("audit_config", { protocol_events: true });
    const redacted = await session(
      "alice",
      "CREATE EXTENSION dblink",
      "CREATE ROLE ann PASSWORD 'hunter2 one'",
      "CREATE ROLE PASSWORD PASSWORD 'hunter2",
      { text: "SELECT dblink_connect($1)", values: ["password='hunter2 two' oops"] },
      { text: "ALTER ROLE ann PASSWORD $1", values: ["hunter2"] },
      { text: "SELECT $1::int", values: ["postgres://ann:hunter2@localhost/x"] },
    );
    await setting("audit_config", {});
    const text = JSON.stringify(await cluster.events({ sid: redacted }));
    expectAbsent(/hunter2| one| two/, [text, "CREATE ROLE ann PASSWORD '[redacted 11]'"]);
    expect(text).toContain(`unterminated quoted string at or near \\"'[redacted 7]\\"`);
    expect(text).toContain(`"parameters":["password='[redacted 11]' oops"]`);
  });

  test("past the cap, a value's start, length and digest stand for it", async () => {
    await setting("audit_config", { max_parameter_bytes: 4 });
    const capped = await session("alice", {
      text: "SELECT $1::text, $2::text",
      values: ["abcd", "abcé"],
    });
    await setting("audit_config", {});
    const sha256 = Buffer.from(await crypto.subtle.digest("SHA-256", Buffer.from("abcé"))).toString(
      "hex",
    );
    expect(await cluster.event({ sid: capped, event: "db.session.query" })).toMatchObject({
      db_query_parameters: ["abcd", "abc"],
      db_query_parameters_capped: [{ position: 2, length: 5, sha256 }],
    });
  });

  test("an auditor verifies the log through the API", async () => {
    const identity = join(cluster.folder, "iris.pem");
    await cluster.admin("auth", "sign", "--user", "iris", "--out", identity);
    const expected = join(cluster.folder, "checkpoint.txt");
    await writeFile(expected, await cluster.admin("audit", "checkpoint"));
    const output = await cluster.admin(
      "audit",
      "verify",
      "--expect",
      expected,
      "-i",
      identity,
      "--proxy",
      cluster.proxy,
    );
    expect(output).toContain("The audit log is intact");
  });
});
