import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import pg from "pg";
import { serialize } from "pg-protocol";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startAgent } from "../support/agent.js";
import type { Cluster } from "../support/cluster.js";
import { csr } from "../support/keys.js";
import { answer, challengeOf, codeFor } from "../support/mfa-devices.js";
import { ANYTHING } from "../support/resources.js";
import { sharing, startServers, type Servers } from "../support/servers.js";
import { startGithub } from "../support/sso/github.js";
import { Visitor } from "../support/sso/visitor.js";
import { approvedRequest, webLogin } from "../support/web-shell.js";

let servers: Servers, a: Cluster, b: Cluster;
let people = 0;

beforeAll(async () => {
  servers = await startServers(2);
  [a, b] = servers.all;
});
afterAll(() => servers.stop());

async function newUser(options: object = {}) {
  const name = `person-${++people}`;
  await a.addUser(name, { allow: ANYTHING, options });
  return name;
}

const get = (server: Cluster, path: string, query?: object) =>
  server.api.request("GET", path, { query });
const search = (server: Cluster, query: object) =>
  all(server.api.lines("GET /v1/audit/export", query));
const queriesOf = async (server: Cluster, user: string) =>
  (await search(server, { user, type: "db.session.query" })).map(({ db_query }) => db_query);
const endOf = async (client: pg.Client) => (await once(client, "error"))[0].message;

async function all(lines: AsyncIterable<unknown>) {
  const found = [];
  for await (const line of lines) found.push(line);
  return found;
}

describe("sessions", () => {
  test("a lock set on one server ends a session on the other, and refuses the next at once", async () => {
    const user = await newUser();
    const connection = await a.connectionFor(user);
    const ended = endOf(await b.connect(user));
    await a.api.request("POST", "/v1/locks", { body: { target: { user }, message: "on leave" } });
    await expect(new pg.Client({ ...connection, port: b.port }).connect()).rejects.toThrow(/leave/);
    expect(await ended).toMatch(/on leave/);
  });

  test("a cancel request may reach the other server", async () => {
    const client = await a.connect(await newUser());
    const sleeping = client.query("SELECT pg_sleep(100)").catch((error) => error.code);
    const running = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    await expect.poll(() => a.postgres.sql(running)).toHaveLength(1);
    connect(b.port, "127.0.0.1").write(serialize.cancel(client.processID, client.secretKey));
    expect(await sleeping).toBe("57014");
    await client.end();
  });

  test("one server lists and kills the other's sessions, and a password reset ends them", async () => {
    const user = await newUser();
    await a.person(user);
    const killed = endOf(await a.connect(user));
    const reset = endOf(await a.connect(user));
    const { sessions } = await get(b, "/v1/sessions");
    const listed = JSON.parse(await b.admin("servers", "ls", "--format", "json"));
    expect(listed.map((server) => server.sessions).sort()).toEqual([0, 2]);
    const [, older] = sessions.filter((each) => each.user === user);
    expect(await get(b, `/v1/recordings/${older.sid}`)).toMatchObject({ live: true });
    await b.admin("sessions", "kill", older.sid, "--reason", "enough");
    expect(await killed).toMatch(/enough/);
    await b.person(user);
    expect(await reset).toMatch(/password was reset/);
  });

  test("max_connections counts all servers, also in a race", async () => {
    const user = await newUser({ max_connections: 3 });
    const tries = await Promise.allSettled([a, b, a, b, a, b].map((each) => each.connect(user)));
    const open = tries.flatMap(({ value }) => value ?? []);
    expect(tries.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(3).fill("53300"));
    await Promise.all(open.map((client) => client.end()));
  });
});

describe("logins", () => {
  test("a web login holds on the other server, and a logout closes the shell there", async () => {
    const user = await newUser();
    const browser = await webLogin(a, user);
    let output = "";
    const shell = await browser.at(b).open((bytes) => (output += bytes));
    await expect.poll(() => output).toMatch(/postgres=/);
    await browser.logOut();
    expect(JSON.stringify(await shell.last)).toMatch(/logged out|session has ended/);
    await b.event({ event: "client.disconnect", user });
    await expect(browser.at(b).logOut()).rejects.toThrow(/session has ended/);
  });

  test("roles that are dropped on one server end the shell on the other", async () => {
    const id = await approvedRequest(a, "dropper");
    const browser = await webLogin(a, "dropper");
    await browser.hold(id);
    let output = "";
    const shell = await browser.at(b).open((bytes) => (output += bytes));
    await expect.poll(() => output).toMatch(/postgres=/);
    await browser.hold();
    const reason = `you dropped the roles of access request ${id}`;
    expect(await shell.last).toMatchObject({ message: reason });
    await b.event({ event: "client.disconnect", user: "dropper", reason });
  });

  test("a logout and a lock-out hold on both", async () => {
    const user = await newUser();
    await a.person(user);
    const { cert } = await a.logIn(user);
    await b.clientWith(cert).request("POST", "/v1/logout");
    await expect(a.clientWith(cert).request("GET", "/v1/whoami")).rejects.toThrow(/logout/);

    const guesses = [a, b, a, b, a, b, a].map((server) =>
      server.logIn(user, { password: "not the password" }).catch(({ code }) => code),
    );
    expect((await Promise.all(guesses)).filter((code) => code === "locked")).toHaveLength(2);
  });

  test("a one-time code works once, and wrong ones add up, whichever server they reach", async () => {
    const user = await newUser();
    await a.person(user);
    const prefer = (second_factor: string) =>
      a.create({ kind: "cluster_auth_preference", spec: { second_factor } });
    await prefer("otp");
    const challenge = await challengeOf(() => a.logIn(user));
    const { secret } = challenge.totp;
    await answer(b.clientWith(), challenge, { totp_code: codeFor(secret) });
    const second_factor_token = codeFor(secret, 1);
    const tries = await Promise.allSettled(
      [a, b].map((server) => server.logIn(user, { second_factor_token })),
    );
    expect(tries.flatMap(({ reason }) => reason?.code ?? [])).toEqual(["mfa_failed"]);

    // Two challenges, so that it is the user's limit that stops them and not a challenge's.
    const open = [await challengeOf(() => a.logIn(user)), await challengeOf(() => b.logIn(user))];
    const guesses = [a, b, a, b, a, b, a, b].map((server, at) =>
      answer(server.clientWith(), open[at >> 2], { totp_code: "wrong" }).catch(({ code }) => code),
    );
    expect((await Promise.all(guesses)).filter((code) => code === "too_many")).toHaveLength(3);
    await prefer("off");
  });

  test("each step of a single sign-on may reach another server, and its code works once", async () => {
    const github = await startGithub();
    onTestFinished(github.stop);
    github.person = { login: "octo", id: 1, teams: ["example/dba"] };
    await a.create(github.connector());
    const body = { connector: "github", callback: "http://127.0.0.1:1/callback" };
    const start = await a.clientWith().request("POST", "/v1/sso/logins", { body });
    const visitor = new Visitor(a.api.endpoint.cas);
    const callback = new URL((await visitor.go(start, /\/v1\/webapi\//)).url);
    callback.host = b.proxy;
    const { url } = await visitor.go({ url: callback.href }, /:1\/callback/);

    const code = new URL(url).searchParams.get("code");
    const wish = { body: { code, secret: start.secret, csr } };
    const tries = await Promise.allSettled(
      [a, b].map((server) =>
        server.clientWith().request("POST", "/v1/sso/logins/certificate", wish),
      ),
    );
    expect(tries.flatMap(({ value }) => value?.user ?? [])).toEqual(["octo"]);
  });

  test("each phase of a CA's rotation is in force on both", async () => {
    const user = await newUser();
    const old = await a.connectionFor(user);
    for (const [server, phase] of [
      [a, "init"],
      [b, "update_clients"],
      [a, "update_servers"],
      [b, "standby"],
    ] as const) {
      await server.api.request("POST", "/v1/authorities/user/rotation", { body: { phase } });
      await Promise.all([a.refresh(), b.refresh()]);
    }
    await expect(new pg.Client(old).connect()).rejects.toThrow(/not issued to a user/);
    const fresh = new pg.Client({ ...(await b.connectionFor(user)), port: a.port });
    await fresh.connect();
    await fresh.end();
  });
});

describe("the cluster's log", () => {
  let user: string;
  const texts = Array.from({ length: 12 }, (_, at) => `SELECT ${at}`);

  beforeAll(async () => {
    user = await newUser();
    const clients = [await a.connect(user), await b.connect(user)];
    for (const [at, text] of texts.entries()) {
      await clients[at % 2].query(text);
      // Times have milliseconds, and nothing else orders two servers' events.
      const now = Date.now();
      while (Date.now() === now) await new Promise(setImmediate);
      // Several batches from each server, which overlap in time.
      if (at % 5 === 4) await search(a, { user });
    }
    await Promise.all(clients.map((client) => client.end()));
  });

  test("a search has both servers' newest events, in the order of time", async () => {
    expect(await queriesOf(a, user)).toEqual(texts);
    const last = await search(b, { user, type: "db.session.query", last: 3 });
    expect(last.map(({ db_query }) => db_query)).toEqual(texts.slice(-3));
    expect(await search(b, { user, grep: "select 11" })).toHaveLength(1);
    for (const buckets of [1000, 1]) {
      const from = new Date(Date.now() - 600_000).toISOString();
      const query = { user, type: "db.session.query", from, buckets };
      const counts = (await get(b, "/v1/audit/activity", query)).buckets;
      expect(counts.reduce((sum, { events }) => sum + events, 0)).toBe(12);
    }
  });

  test.each(["oldest", "newest"])("pages, %s first, can come from either server", async (order) => {
    const found = [];
    for (let page = 0, cursor; page === 0 || cursor; page++) {
      const query = { user, type: "db.session.query", order, limit: 5, cursor };
      const { events, next } = await get(page % 2 ? a : b, "/v1/audit/events", query);
      found.push(...events.map(({ db_query }) => db_query));
      cursor = next;
    }
    expect(found).toEqual(order === "oldest" ? texts : texts.toReversed());
  });

  test("one server plays and tails the other's session, with a statement of many megabytes", async () => {
    const { sid } = await a.event({ event: "db.session.end", user });
    expect(await b.admin("play", sid, "--speed", "100")).toMatch(/SELECT 0.*SELECT 10/s);

    const query = { user, type: "db.session.query", last: 1 };
    const tail = b.api.lines("GET /v1/audit/tail", query);
    expect((await tail.next()).value.db_query).toBe("SELECT 11");
    const client = await a.connect(user);
    const long = `SELECT length('${randomBytes(5_000_000).toString("base64")}')`;
    await client.query(long);
    await client.end();
    expect((await tail.next()).value.db_query === long).toBe(true);
    await tail.return(undefined);
  });

  test("verify covers both, and finds a batch that was changed or removed in the database", async () => {
    const { checkpoint } = await get(b, "/v1/audit/status");
    expect(await a.admin("audit", "verify", "--expect", checkpoint)).toMatch(/intact.* in 2 files/);
    const verify = (body: object = {}) => a.api.request("POST", "/v1/audit/verify", { body });
    expect((await verify({ expect: { number: 1, hash: "0".repeat(64) } })).ok).toBe(false);

    const { server_id } = await b.event({ event: "audit.checkpoint" });
    const ofB = `SELECT id FROM postern_audit_batches WHERE server = '${server_id}'`;
    const flip = `UPDATE postern_audit_parts SET bytes = set_bit(bytes, 300, 1 - get_bit(bytes, 300))
      WHERE batch = (${ofB} ORDER BY id OFFSET 1 LIMIT 1)`;
    await servers.state.sql(flip);
    expect((await verify()).problems[0].file).toContain(`${server_id}/`);
    b.expectLogError(/changed in the shared database/);
    await expect(get(b, "/v1/audit/events", { limit: 1000 })).rejects.toThrow(/was changed/);
    await servers.state.sql(flip);

    // What the database loses from the end, as in a fail-over, its server sends again.
    await servers.state.sql(`DELETE FROM postern_audit_logs WHERE server = '${server_id}'`);
    expect((await verify()).ok).toBe(false);
    await b.certificateFor(user);
    expect(await verify()).toMatchObject({ ok: true, files: 2 });
  });
});

test("while the shared database is down, sessions go on, new ones need outage_grace, and no event is lost", async () => {
  const user = await newUser();
  await b.configure(sharing(servers.state, {}, { outage_grace: "10m" }).config);
  b.server.child.kill("SIGHUP");
  await b.server.waitFor(/reloaded the config/);
  const connection = await a.connectionFor(user);
  const api = await a.apiAs(user);
  const live = await a.connect(user);

  await servers.state.shutDown();
  await a.server.waitFor(/cannot reach the shared database/);
  await live.query("SELECT 'during'");
  await expect(new pg.Client(connection).connect()).rejects.toMatchObject({ code: "57P03" });
  for (const path of ["/v1/whoami", "/readyz"]) {
    await expect(api.request("GET", path)).rejects.toMatchObject({ code: "store_unavailable" });
  }
  expect((await get(a, "/v1/sessions")).sessions).toMatchObject([{ user }]);
  expect((await get(a, "/v1/audit/status")).sinks).toMatchObject([{ caught_up: false }]);
  const graced = new pg.Client({ ...connection, port: b.port });
  await graced.connect();
  await graced.query("SELECT 'by grace'");
  await graced.end();

  await servers.state.restart();
  await expect.poll(() => api.request("GET", "/readyz").catch(() => undefined)).toBeDefined();
  await live.query("SELECT 'after'");
  await live.end();
  await expect
    .poll(() => queriesOf(b, user))
    .toEqual(["SELECT 'during'", "SELECT 'by grace'", "SELECT 'after'"]);
  expect(await search(b, { user, outcome: "failed" })).toMatchObject([{ code: "TDB00W" }]);
});

test("an agent's report during an outage waits, and its sessions go on", async () => {
  const user = await newUser();
  await a.api.request("DELETE", "/v1/resources/db/main");
  const main = { name: "main", protocol: "postgres", uri: `127.0.0.1:${a.postgres.port}` };
  const agent = await startAgent(a, { databases: [main] });
  onTestFinished(() => agent.stop());
  const live = await a.connect(user);

  await servers.state.shutDown();
  await agent.reload({ databases: [{ ...main, static_labels: { stage: "new" } }] });
  await agent.process.waitFor(/reloaded/);
  await live.query("SELECT 'during'");
  await servers.state.restart();
  const labels = async () => JSON.stringify(await get(a, "/v1/resources/db/main"));
  await expect.poll(labels).toContain('"stage":"new"');
  await live.query("SELECT 'after'");
  await live.end();
});

test("a server that shuts down leaves no warning", async () => {
  await b.server.stop();
  expect(await get(a, "/v1/servers")).toEqual({ servers: [expect.anything()] });
});
