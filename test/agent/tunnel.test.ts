import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { connect } from "node:net";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { serialize } from "pg-protocol";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import { afterAll, beforeAll, expect, test } from "vitest";
import { VERSION } from "../../src/common/package.js";
import type { LockSummary } from "../../src/contract/locks.js";
import { listAgents, startAgent, type Agent } from "../support/agent.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { READY } from "../support/logs.js";
import { db } from "../support/resources.js";
import { webLogin } from "../support/web-shell.js";

let cluster: Cluster;
let agent: Agent;
let databases: object[];
const agents: Agent[] = [];

const one = async (service = "main", dbUser?: string) => {
  const client = await cluster.connect("alice", { service, dbUser });
  return (await client.query("select 1 as one").finally(() => client.end())).rows[0].one;
};
const statusOf = async ({ id }: Agent) =>
  (await listAgents(cluster)).find((each) => each.id === id)?.status;
const removeAgents = async () => {
  for (const { id } of await listAgents(cluster))
    await cluster.api.request("DELETE", `/v1/agents/${id}`);
};
const health = async () => {
  const api = await cluster.apiAs("alice");
  const list = await api.request("GET", "/v1/databases", { query: { name: "main" } });
  return list.databases[0].health;
};
const backends = async (where: string) =>
  (
    await cluster.postgres.sql(
      `select from pg_stat_activity where ${where} and pid <> pg_backend_pid()`,
    )
  ).length;
/** Rejects with the reason when a session's long statement ends. */
async function sleeper() {
  const client = await cluster.connect("alice");
  const sleeping = client.query("select pg_sleep(100)");
  sleeping.catch(() => undefined);
  const { processID, secretKey } = client as unknown as Record<string, number>;
  await expect.poll(() => backends(`pid = ${processID} and wait_event = 'PgSleep'`)).toBe(1);
  const cancel = () =>
    connect(cluster.port, "127.0.0.1").end(serialize.cancel(processID, secretKey));
  return { client, sleeping, cancel };
}

beforeAll(async () => {
  cluster = await startCluster({ hba: ["hostssl all legacy 127.0.0.1/32 scram-sha-256"] });
  await cluster.api.request("DELETE", "/v1/resources/db/main");
  await cluster.addUser("alice");
  await cluster.postgres.sql(`create role legacy login password 'old secret';
    create role admin login createrole; create role reader admin admin`);
  const uri = `127.0.0.1:${cluster.postgres.port}`;
  databases = [
    { name: "main", uri, static_labels: { env: "test" } },
    { name: "legacy", uri, credentials: { legacy: { password_env: "LEGACY_PASSWORD" } } },
    { name: "managed", uri, admin_user: { name: "admin" }, static_labels: { accounts: "own" } },
  ];
  agent = await start("first");
});

async function start(name: string) {
  const started = await startAgent(cluster, {
    name,
    databases,
    env: { LEGACY_PASSWORD: "old secret" },
  });
  agents.push(started);
  return started;
}

afterAll(async () => {
  await Promise.all(agents.map((each) => each.stop())).finally(() => cluster?.stop());
});

test("a session through an agent is recorded by the server, and the agent is listed", async () => {
  expect(await one()).toBe(1);
  await cluster.event({
    event: "db.session.query",
    db_service: "main",
    db_query: "select 1 as one",
  });
  await cluster.event({ event: "db.session.end", reason: "the client disconnected" });
  await cluster.event({ event: "agent.connect", host_id: agent.id, version: VERSION });
  expect((await cluster.admin("agents", "ls")).split("\n")[2].split(/ {2,}/)).toEqual([
    agent.id,
    "first",
    VERSION,
    "online",
    expect.stringContaining("UTC"),
    "legacy,main,managed",
  ]);
  await expect.poll(health).toMatchObject({ status: "healthy" });
});

test.runIf(process.platform === "linux")("the agent opens no port", () => {
  const listening = ({ child: { pid } }: Agent["process"]) => {
    const open = readdirSync(`/proc/${pid}/fd`).map((fd) => {
      try {
        return readlinkSync(`/proc/${pid}/fd/${fd}`);
      } catch {
        return "closed meanwhile";
      }
    });
    return readdirSync(`/proc/${pid}/net`)
      .filter((table) => /^tcp6?$/.test(table))
      .flatMap((table) => readFileSync(`/proc/${pid}/net/${table}`, "utf8").split("\n"))
      .map((row) => row.trim().split(/\s+/))
      .filter((row) => row[3] === "0A" && open.includes(`socket:[${row[9]}]`)).length;
  };
  expect([listening(cluster.server), listening(agent.process)]).toEqual([1, 0]);
});

test("a password in the agent's environment logs in, and is never shown", async () => {
  expect(await one("legacy", "legacy")).toBe(1);
  const shown = await cluster.api.request("GET", "/v1/resources/db/legacy", {
    query: { with_secrets: true },
  });
  expectAbsent(
    "old secret",
    [shown, "<redacted>"],
    [await cluster.events(), '"db_user":"legacy"'],
    [cluster.log(), READY],
    [agent.process.stderr, /"legacy".*the agent is ready/],
  );
});

test("provisioning, db check and the web shell work through it", async () => {
  await cluster.addUser("pat", {
    options: { create_db_user_mode: "keep" },
    allow: { db_labels: { accounts: "own" }, db_names: ["*"], db_roles: ["reader"] },
  });
  const client = await cluster.connect("pat", { service: "managed", dbUser: "pat" });
  const { rows } = await client.query("select current_user, pg_has_role('reader', 'member')");
  expect(rows).toEqual([{ current_user: "pat", pg_has_role: true }]);
  await client.end();
  await expect
    .poll(() => cluster.postgres.sql("select rolcanlogin from pg_roles where rolname = 'pat'"))
    .toEqual([{ rolcanlogin: false }]);

  await cluster.postgres.sql("alter role legacy superuser");
  const { findings } = await cluster.api.request<{ findings: object[] }>(
    "GET",
    "/v1/databases/managed/check",
  );
  for (const check of ["network", "tls", "login"]) {
    expect(findings).toContainEqual(expect.objectContaining({ check, status: "ok" }));
  }
  const bypass = { check: "bypass", message: expect.stringMatching(/legacy.* by password/) };
  expect(findings).toContainEqual(expect.objectContaining(bypass));

  let screen = "";
  const shell = await (await webLogin(cluster, "alice")).open((bytes) => (screen += bytes));
  shell.socket.send(Buffer.from("select 111 * 6 as product;\r"));
  await expect.poll(() => screen).toContain("666");
  shell.socket.close();
});

test("sessions that do not read stall no other, and lose nothing", async () => {
  const stalled = [];
  for (let count = 0; count < 3; count++) {
    const client = await cluster.connect("alice");
    const sql = "copy (select repeat('x', 9999) from generate_series(1, 4000)) to stdout";
    stalled.push({ client, rows: client.query(copyTo(sql)) });
  }
  await expect.poll(() => backends("wait_event = 'ClientWrite'")).toBe(3);

  const other = await cluster.connect("alice");
  await other.query("create temporary table sink (t text)");
  const lines = Readable.from(Array(50).fill(`${"y".repeat(99_999)}\n`));
  await pipeline(lines, other.query(copyFrom("copy sink from stdin")));
  expect((await other.query("table sink")).rows).toHaveLength(50);
  await other.end();

  for (const { client, rows } of stalled) {
    let bytes = 0;
    for await (const chunk of rows) bytes += chunk.length;
    expect(bytes).toBe(40_000_000);
    await client.end();
  }
});

test("the database's last words reach the client", async () => {
  const client = await cluster.connect("alice");
  const ending = client.query("select pg_terminate_backend(pg_backend_pid()), pg_sleep(100)");
  await expect(ending).rejects.toMatchObject({ code: "57P01" });
  await expect(cluster.connect("alice", { dbName: "absent" })).rejects.toMatchObject({
    code: "3D000",
  });
});

test("a lock ends its sessions and keeps it out until it is lifted", async () => {
  const client = await cluster.connect("alice");
  const ended = new Promise((resolve) => client.once("error", resolve));
  const flags = ["--server-id", agent.id, "--message", "Under repair", "--format", "json"];
  const lock: LockSummary = JSON.parse(await cluster.admin("lock", ...flags));
  expect(lock.unknown).toEqual([]);
  expect(await ended).toMatchObject({ code: "08001" });
  await agent.process.waitFor(/is locked: Under repair/);
  expect(await statusOf(agent)).toBe("locked");
  // The database is on the server's loopback, and still the server does not dial it.
  await expect(one()).rejects.toThrow('no agent of database "main" is connected');
  expect(await health()).toMatchObject({
    status: "unhealthy",
    message: expect.stringContaining("no agent"),
  });

  await cluster.api.request("DELETE", `/v1/locks/${lock.name}`);
  await expect.poll(health).toMatchObject({ status: "healthy" });
  expect(await one()).toBe(1);
});

test("it comes back after the server restarts", async () => {
  await cluster.restart();
  await expect.poll(() => statusOf(agent)).toBe("online");
  expect(await one("legacy", "legacy")).toBe(1);
});

test("on SIGTERM it keeps its sessions and their cancels, while a new process takes new ones", async () => {
  const { client, sleeping, cancel } = await sleeper();
  const old = agent.process;
  old.child.kill("SIGTERM");
  await expect.poll(() => statusOf(agent)).toBe("draining");
  cancel();
  await expect(sleeping).rejects.toMatchObject({ code: "57014" });

  const { id } = agent;
  await agent.start();
  expect(agent.id).toBe(id);
  const next = await cluster.connect("alice");
  expect((await client.query("select 1")).rowCount).toBe(1);
  await client.end();
  expect((await old.finished).status).toBe(0);
  expect((await next.query("select 1")).rowCount).toBe(1);
  await next.end();
});

test("a second agent takes over from one that hangs or dies", async () => {
  const second = await start("second");
  expect(await listAgents(cluster)).toMatchObject([{ refused: [] }, { refused: [] }]);
  agent.process.child.kill("SIGSTOP");
  const held = await cluster.connect("alice");
  expect(await Promise.all([one(), one(), one()])).toEqual([1, 1, 1]);
  await agent.kill();
  await expect.poll(() => statusOf(agent)).toBe("offline");
  expect(await one()).toBe(1);
  expect((await held.query("select 1")).rowCount).toBe(1);

  // A second signal does not wait for sessions, and the server outlives a tunnel that closes on several.
  const open = [held, await cluster.connect("alice"), await cluster.connect("alice")];
  const ended = open.map((client) => new Promise((resolve) => client.once("error", resolve)));
  second.process.child.kill("SIGTERM");
  await second.process.waitFor(/draining/);
  expect((await second.process.stop()).status).toBe(0);
  expect(await Promise.all(ended)).toMatchObject(Array(3).fill({ code: "08001" }));
  await expect.poll(() => statusOf(second)).toBe("offline");
});

test("a managed database gets its token from the agent's cloud identity", async () => {
  const aws = { access_key_id: "AKIAEXAMPLE", secret_access_key_env: "AWS_SECRET" };
  const tls = { ca_cert: await cluster.admin("auth", "export", "--type", "db") };
  const uri = `127.0.0.1:${cluster.postgres.port}`;
  await removeAgents();
  const managed = await startAgent(cluster, {
    databases: [{ name: "rds", uri, tls, aws: { region: "eu-west-1" } }],
    config: { cloud: { aws } },
    env: { AWS_SECRET: "made up" },
    scope: { allow_ca: true },
  });
  agents.push(managed);
  // The server has no cloud identity. This PostgreSQL knows no tokens, but shows that one was tried.
  await expect(one("rds", "legacy")).rejects.toThrow("password authentication failed");
});

test("it serves the db resources that match, until it is removed", async () => {
  await removeAgents();
  const selecting = await startAgent(cluster, { resources: [{ site: "ware*" }] });
  agents.push(selecting);
  const database = (name: string, site: string) =>
    db(name, { site }, { uri: `127.0.0.1:${cluster.postgres.port}` });
  await cluster.create(database("main", "warehouse"), database("office", "office"));
  expect(await one()).toBe(1);
  expect(await listAgents(cluster)).toMatchObject([{ databases: ["main"] }]);

  await selecting.kill();
  await expect.poll(health).toMatchObject({ status: "unhealthy" });
  const check = await cluster.run(["db", "check", "main"]);
  expect([check.status, check.stdout]).toEqual([1, expect.stringContaining("no agent of")]);
  expect(await one("office")).toBe(1);
  await cluster.admin("agents", "rm", "test-agent");
  expect(await one()).toBe(1);
});
