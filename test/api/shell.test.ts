import { once } from "node:events";
import pg from "pg";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess } from "../support/in-process.js";
import { ANYTHING } from "../support/resources.js";
import { Emulator } from "../support/terminal.js";
import { approvedRequest, webLogin } from "../support/web-shell.js";

let cluster, alice;
beforeAll(async () => {
  cluster = await startInProcess();
  await cluster.addUser("alice");
  alice = await webLogin(cluster, "alice");
});
afterAll(() => cluster?.stop());

async function openShell(login = alice, first = {}) {
  const terminal = new Emulator((keys) => socket.send(Buffer.from(keys)));
  const { socket, last } = await login.open((bytes) => terminal.draw(bytes), first);
  onTestFinished(() => socket.terminate());
  return Object.assign(terminal, { socket, last });
}

async function atPrompt(login = alice, first = {}) {
  const shell = await openShell(login, first);
  await shell.prompt();
  return shell;
}

async function someoneNew(name, options = {}) {
  await cluster.addUser(name, { options, allow: ANYTHING });
  return webLogin(cluster, name);
}

const waitingFor = (event) => async () =>
  (await cluster.postgres.sql(`select from pg_stat_activity where wait_event = '${event}'`)).length;

async function startSleeping(shell) {
  shell.send("select pg_sleep(100);\r");
  await expect.poll(waitingFor("PgSleep")).toBe(1);
}

it("runs statements through the proxy, on record as webui", async () => {
  const shell = await atPrompt();
  for (const byte of Buffer.from("select '漢字'")) shell.send(Buffer.of(byte));
  expect(await shell.enter(" as v;")).toBe("  v\n------\n 漢字\n(1 row)");
  expect(await shell.enter("\\session")).toContain("Logged in as: alice\nRoles: alice");
  shell.send("\\q\r");
  expect(await shell.last).toEqual({ type: "close" });

  const { sid } = await cluster.event({ db_query: "select '漢字' as v;", user: "alice" });
  await cluster.event({ sid, event: "db.session.start", access_through: "webui" });
  await cluster.event({ sid, event: "db.session.end" });
});

it.each([
  [{ cookie: "" }, 401],
  [{ origin: "https://elsewhere.example" }, 403],
  [{ origin: "" }, 403],
])("refuses a socket with %j", async (headers, status) => {
  const [error] = await once(alice.socketFor(headers), "error");
  expect(error.message).toContain(String(status));
});

it("says why policy refused, and records it", async () => {
  const shell = await openShell(alice, { db_resource_id: "unknown" });
  expect(await shell.last).toMatchObject({ type: "error", code: "access_denied" });
  await shell.until(/^ERROR: .*\nHINT: /);
  await cluster.event({ code: "TDB00W", db_service: "unknown", access_through: "webui" });
});

it.each([{ db_user: "a\0options\0-c" }, { db_roles: "x" }, { db_role: ["x"] }, { cols: -1 }])(
  "refuses a first frame with %j",
  async (first) => {
    expect(await (await openShell(alice, first)).last).toMatchObject({ code: "invalid_input" });
  },
);

it("ends on a frame that is unknown or too large", async () => {
  const [unknown, large] = await Promise.all([atPrompt(), atPrompt()]);
  unknown.socket.send("select 1;");
  expect(await unknown.last).toMatchObject({ code: "invalid_input" });
  large.socket.send(Buffer.alloc(2 ** 20 + 1, "x"));
  expect((await once(large.socket, "close"))[0]).toBe(1009);
});

it("takes the terminal's size", async () => {
  const shell = await atPrompt();
  await shell.enter("\\x auto");
  shell.socket.send(JSON.stringify({ type: "resize", cols: 20, rows: 10 }));
  expect(await shell.enter("select repeat('x', 30);")).toContain("RECORD");
});

it.each([
  ["stops reading", {}, (socket) => socket.pause(), (socket) => socket.resume()],
  [
    "stops acknowledging",
    { flow_control: true },
    () => undefined,
    (socket) => {
      const ack = () => socket.send(JSON.stringify({ type: "ack", bytes: 2 ** 30 }));
      socket.on("message", ack);
      ack();
    },
  ],
])("holds the database back when the browser %s, until Ctrl-C", async (_, first, stall, go) => {
  let output = "";
  let total = 0;
  const { socket } = await alice.open((bytes) => {
    total += bytes.length;
    output = (output + bytes).slice(-500);
  }, first);
  onTestFinished(() => socket.terminate());
  stall(socket);
  socket.send(Buffer.from("select generate_series(1, 10000000), repeat('x', 200);\r"));
  await expect.poll(waitingFor("ClientWrite")).toBe(1);
  socket.send(Buffer.from("\x03"));
  await expect.poll(waitingFor("ClientWrite")).toBe(0);
  go(socket);
  await expect.poll(() => output).toMatch(/due to user request\r\npostgres=# $/);
  expect(total).toBeLessThan(first.flow_control ? 400_000 : 50_000_000);
});

it("cancels the statement when the tab closes", async () => {
  const shell = await atPrompt();
  await startSleeping(shell);
  shell.socket.terminate();
  await expect.poll(waitingFor("PgSleep")).toBe(0);
});

it("ends with a logout, and cancels the statement", async () => {
  const bob = await someoneNew("bob");
  const shell = await atPrompt(bob);
  await startSleeping(shell);
  await bob.logOut();
  expect(await shell.last).toMatchObject({ type: "error", code: "login_expired" });
  await expect.poll(waitingFor("PgSleep")).toBe(0);
  await cluster.event({ event: "client.disconnect", user: "bob", reason: "you logged out" });
});

it("ends with a reset, on record", async () => {
  const shell = await atPrompt(await someoneNew("rita"));
  await cluster.person("rita");
  const reason = "your password was reset";
  expect(await shell.last).toMatchObject({ message: reason });
  await cluster.event({ event: "client.disconnect", user: "rita", reason });
});

it.each([
  ["need them", "nia", {}],
  ["have other roles too", "olu", ANYTHING],
])("ends when roles are dropped by those who %s", async (_, user, own) => {
  const id = await approvedRequest(cluster, user, own);
  const login = await webLogin(cluster, user);
  await login.hold(id);
  const shell = await atPrompt(login);
  await startSleeping(shell);
  const tail = cluster.http("GET", "/v1/audit/tail", { headers: { cookie: login.cookie } });
  const tailEnd = tail.catch(({ code }) => code);
  await cluster.event({ event: "audit.read", user });
  await login.hold();

  const reason = `you dropped the roles of access request ${id}`;
  expect(await shell.last).toMatchObject({ type: "error", message: reason });
  await expect.poll(waitingFor("PgSleep")).toBe(0);
  await cluster.event({ event: "client.disconnect", user, reason });
  expect(await tailEnd).toBe("ECONNRESET");
  expect(await cluster.events({ user, id, state: undefined })).toMatchObject([
    { event: "access_request.assume", roles: ["on-request", "auditor"] },
    { event: "access_request.drop" },
  ]);
});

it("gives roles that are taken up to its next connection, and does not connect with those dropped since the socket opened", async () => {
  const id = await approvedRequest(cluster, "pia", { ...ANYTHING, db_names: ["postgres"] });
  const login = await webLogin(cluster, "pia");
  const shell = await atPrompt(login);
  await login.hold(id);
  expect(await shell.enter("\\session")).not.toContain("on-request");
  expect(await (await atPrompt(login)).enter("\\session")).toContain("Roles: pia, on-request");

  const socket = login.socketFor();
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  await login.hold();
  socket.send(
    JSON.stringify({ db_resource_id: "main", db_name: "template1", db_user: "postgres" }),
  );
  await cluster.event({ code: "TDB00W", user: "pia", db_name: "template1" });
});

it("a logout ends the sessions of that login in a tunnel too, and no others", async () => {
  await cluster.addUser("tom");
  const tom = await (await cluster.person("tom")).login();
  const other = await cluster.connect("tom");
  const tunnel = await tom.tunnel("main", "--db-user", "postgres", "--db-name", "postgres");
  const client = new pg.Client(`postgresql://postgres@127.0.0.1:${tunnel.port}/postgres`);
  onTestFinished(() => Promise.all([other.end(), tunnel.stop()]));
  await client.on("error", () => undefined).connect();
  const sleeping = client.query("select pg_sleep(100)").catch(({ message }) => message);
  await expect.poll(waitingFor("PgSleep")).toBe(1);
  await tom.cli("logout");
  expect(await sleeping).toBe("you logged out");
  await cluster.event({ event: "client.disconnect", user: "tom", reason: "you logged out" });
  expect((await other.query("select 1")).rowCount).toBe(1);
});

it("ends when the login expires", async () => {
  const shell = await openShell(await someoneNew("carol", { max_session_ttl: "4s" }));
  expect(await shell.last).toMatchObject({
    message: expect.stringMatching(/expired|max_session_ttl/),
  });
  await cluster.event({ event: "client.disconnect", user: "carol" });
});

it("keeps each person's history apart, and without secrets", async () => {
  const first = await atPrompt(await someoneNew("dave"));
  await first.enter("create role r password 'hunter2';");
  first.send("\x04");
  await first.last;

  const recalled = async (login) => {
    const shell = await atPrompt(login);
    shell.send("\x1b[A|");
    await shell.until("|");
    return shell.lastLine;
  };
  const again = await recalled(await webLogin(cluster, "dave"));
  expectAbsent("hunter2", [again, "create role r password"]);
  expectAbsent("create role", [await recalled(alice), /^postgres=# .*\|$/]);
  await cluster.admin("rm", "user/dave");
  expect(await recalled(await someoneNew("dave"))).toBe("postgres=# |");
});

it("takes its limit and its pings from the cluster's settings", async () => {
  await cluster.create(
    {
      kind: "ui_config",
      version: "v1",
      metadata: { name: "ui-config" },
      spec: { repl_max_query_chars: 20 },
    },
    {
      kind: "cluster_networking_config",
      version: "v2",
      metadata: { name: "cluster-networking-config" },
      spec: { keep_alive_interval: "1s", keep_alive_count_max: 30 },
    },
  );
  const shell = await atPrompt();
  const pinged = once(shell.socket, "ping");
  expect(await shell.enter("select 'past the limit';")).toContain("limit (20 characters)");
  await pinged;
});
