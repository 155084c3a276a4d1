import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import { PGBOUNCER_HBA, startPgBouncer } from "../support/pgbouncer.js";
import type { Postgres } from "../support/postgres.js";
import { ANYTHING, db, ownAccount } from "../support/resources.js";
import {
  bind,
  copyData,
  errorIn,
  execute,
  parse,
  query,
  run,
  summary,
  sync,
  valuesIn,
  WireClient,
} from "../support/wire-client.js";
import { fillUp, KINDS, SCHEMA, sessionOf, WORK } from "./unfinished.js";

let cluster: InProcess;
beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
});
afterAll(() => cluster.stop());

async function addServer(name: string, version: 14 | 15 | 18 = 18, max_connections = 16) {
  const settings = { max_connections, superuser_reserved_connections: 4 };
  const hba = [
    PGBOUNCER_HBA,
    "hostssl replication standby 127.0.0.1/32 cert",
    "hostssl all legacy,stale 127.0.0.1/32 scram-sha-256",
  ];
  const postgres = await cluster.addPostgres(name, { version, settings, hba });
  await postgres.sql(`${SCHEMA}; create role app login; create role filler login;
    create role admin login createrole`);
  const spec = { uri: `127.0.0.1:${postgres.port}`, admin_user: { name: "admin" } };
  await cluster.create(db(`${name}-own`, {}, spec));
  return postgres;
}

const readyOf = async (postgres: Postgres, account: string) =>
  (
    await postgres.sql(`select pid from pg_stat_activity
      where application_name = 'postern' and usename = '${account}' and state ~ '^idle' and query <> ''`)
  ).map(({ pid }) => pid);

async function expectCopyToFail(postgres: Postgres, target: object) {
  for (const start of [[query("copy t from stdin")], [run("copy t from stdin"), sync()]]) {
    const { client, sid, user, lock } = await sessionOf(cluster, postgres, target);
    client.send(...start, copyData(`${user}\tquick\n`));
    await client.until("G");
    await lock();
    const end = await cluster.event({ event: "db.session.end", sid });
    expect(end).not.toHaveProperty("unconfirmed");
    // The terminate can be there first.
    expect(await cluster.events({ event: "db.session.result", sid })).toMatchObject([
      {
        outcome: "error",
        error: expect.stringMatching(/stdin failed: .*lock|administrator command/),
      },
    ]);
  }
  expect(await postgres.sql("table t")).toEqual([]);
}

test("a lock on many provisioned sessions cancels nothing while it waits to terminate", async () => {
  const postgres = await addServer("crowd", 18, 60);
  const target = { service: "crowd-own", roleSpec: ownAccount() };
  const { user, connection, lock } = await sessionOf(cluster, postgres, target);
  for (let count = 0; count < 24; count++) {
    const client = await WireClient.logIn(connection);
    client.send(...WORK["a function that catches the cancel"](user));
  }
  const sleepers = () => postgres.sql("select from pg_stat_activity where wait_event = 'PgSleep'");
  await expect.poll(sleepers).toHaveLength(24);
  // The admin user is slow, for longer than a cancel would take.
  const admins = await postgres.sql("select pid from pg_stat_activity where usename = 'admin'");
  for (const { pid } of admins) process.kill(pid, "SIGSTOP");
  await Promise.all([lock(), postgres.sql("select pg_sleep(1)")]).finally(() => {
    for (const { pid } of admins) process.kill(pid, "SIGCONT");
  });
  await expect.poll(() => cluster.events({ event: "db.session.end", user })).toHaveLength(25);
  expect([await sleepers(), await postgres.sql("table t")]).toEqual([[], []]);
});

for (const version of [18, 15, 14] as const) {
  describeWith(version === 18 ? [] : `postgres${version}`, `PostgreSQL ${version}, full`, () => {
    const service = `pg${version}`;
    let postgres: Postgres;
    beforeAll(async () => {
      postgres = await addServer(service, version);
    });

    test.each([
      ["a shared", { service }],
      ["a provisioned", { service: `${service}-own`, roleSpec: ownAccount() }],
    ])("a lock stops each kind of work of %s account", async (_, target) => {
      for (const kind of KINDS) {
        const session = await sessionOf(cluster, postgres, target);
        await session.begin(kind);
        if (!("roleSpec" in target))
          await expect.poll(() => readyOf(postgres, "app")).toHaveLength(1);
        const giveBack = await fillUp(postgres);
        await session.lock();
        await session.expectOver().finally(giveBack);
        expect(errorIn(await session.client.untilClosed()).C, kind).toBe("28000");
        expect(await session.outcomes(), kind).not.toContain("unknown");
      }
    });
  });
}

describe("the ready connection", () => {
  let postgres: Postgres;
  beforeAll(async () => {
    postgres = await addServer("main");
  });
  const as = async (dbUser: string, options = "", target = {}) => {
    await postgres.sql(`create role ${dbUser} login ${options}`);
    return sessionOf(cluster, postgres, { dbUser, ...target });
  };
  const withPassword = (name: string, password: string) =>
    cluster.create(
      db(name, {}, { uri: `127.0.0.1:${postgres.port}`, credentials: { [name]: { password } } }),
    );

  test("is shared, outlasts a pause between sessions, and lets the database be dropped", async () => {
    await postgres.sql("create database brief");
    const { client, connection } = await as("looper", "", { dbName: "brief" });
    await expect.poll(() => readyOf(postgres, "looper")).toHaveLength(1);
    const first = await readyOf(postgres, "looper");
    await client.end();
    for (let count = 0; count < 3; count++) {
      const clients = await Promise.all([1, 2].map(() => WireClient.logIn(connection)));
      expect(await readyOf(postgres, "looper")).toEqual(first);
      await Promise.all(clients.map((each) => each.end()));
    }
    await postgres.sql("drop database brief");
  });

  test("comes back when it is ended, whatever the account has set for itself", async () => {
    await postgres.sql("create role other");
    const session = await as("wily", "in role other");
    await expect.poll(() => readyOf(postgres, "wily")).toHaveLength(1);
    const [first] = await readyOf(postgres, "wily");
    await postgres.sql(
      "create view public.pg_stat_activity as select * from pg_stat_activity limit 0",
    );
    const settings = [
      "role = other",
      "search_path = public, pg_catalog",
      "statement_timeout = 50",
      "idle_session_timeout = 300",
      "default_transaction_isolation = serializable",
    ].map((setting) => `alter role wily set ${setting};`);
    const sql = `${settings.join("")} select pg_terminate_backend(${first}); set role other`;
    expect(errorIn(await session.client.ask(query(sql)))).toBeUndefined();
    const outlasting = `select from pg_stat_activity where usename = 'wily' and pid <> ${first}
      and application_name = 'postern' and state_change < now() - interval '400ms'`;
    await expect.poll(() => postgres.sql(outlasting)).toHaveLength(1);

    await session.begin("a loop that catches every cancel");
    const giveBack = await fillUp(postgres);
    await session.lock();
    await session.expectOver().finally(giveBack);
  });

  test("needs no login after the session has changed the password", async () => {
    await withPassword("legacy", "old");
    const session = await as("legacy", "password 'old'", { service: "legacy" });
    await session.client.ask(query("alter role legacy password 'new'"));
    await session.begin("a loop that catches every cancel");
    await session.lock();
    await session.expectOver();
  });

  test("is tried until it gets in, and until then the log and the list say so", async () => {
    await withPassword("stale", "new");
    const session = await as("stale", "password 'new'", { service: "stale" });
    const { sid } = session;
    await expect.poll(() => readyOf(postgres, "stale")).toHaveLength(1);
    await postgres.sql("alter role stale password 'newer'");
    await postgres.sql(`select pg_terminate_backend(${await readyOf(postgres, "stale")})`);
    session.client.send(
      query(`do $$ begin loop begin perform pg_sleep(600);
      exception when query_canceled then null; end; end loop; end $$`),
    );
    await cluster.event({ sid, event: "db.session.query" });
    await session.lock();

    await cluster.event({ sid, event: "client.disconnect" });
    expect(await cluster.event({ sid, event: "db.session.ending" })).toMatchObject({
      message: expect.stringContaining("work may still commit"),
      error: expect.stringContaining("password authentication failed"),
    });
    expect(await cluster.admin("sessions", "ls")).toMatch(new RegExp(`${sid}.* ending `));
    expect(await cluster.events({ sid, event: "db.session.end" })).toEqual([]);

    await withPassword("stale", "newer");
    expect(await cluster.event({ sid, event: "db.session.end" })).not.toHaveProperty("unconfirmed");
    expect(await session.outcomes()).toEqual(["error"]);
    expect(cluster.parts.proxy.sessions.list().map((each) => each.sid)).not.toContain(sid);
  });

  test("lets a session copy its own database", async () => {
    await postgres.sql("create role copier login createdb");
    await postgres.sql("create database original owner copier");
    const { client } = await sessionOf(cluster, postgres, { dbUser: "copier", dbName: "original" });
    await expect.poll(() => readyOf(postgres, "copier")).toHaveLength(1);
    const answer = await client.ask(query("create database copy template original"));
    expect(errorIn(answer)).toBeUndefined();
    await client.end();
  });

  test("goes to the session's database if postgres refuses it, and remembers that", async () => {
    await Promise.all(["near", "next"].map((name) => postgres.sql(`create database ${name}`)));
    await postgres.sql("revoke connect on database postgres from public");
    const first = await as("outsider", "", { dbName: "near" });
    await expect.poll(() => readyOf(postgres, "outsider")).toHaveLength(1);
    await postgres.sql("grant connect on database postgres to public");
    const second = await sessionOf(cluster, postgres, { dbUser: "outsider", dbName: "next" });
    const places = `select datname from pg_stat_activity
      where usename = 'outsider' and application_name = 'postern' order by 1`;
    await expect
      .poll(() => postgres.sql(places))
      .toEqual([{ datname: "near" }, { datname: "next" }]);
    await Promise.all([first.client.end(), second.client.end()]);
  });

  test("is not held for physical replication, which is over once it is closed", async () => {
    await postgres.sql("create role standby login replication");
    await cluster.addUser("streamer", { allow: ANYTHING, options: { db_replication: true } });
    const connection = await cluster.connectionFor("streamer", {
      dbUser: "standby",
      dbName: "replication",
    });
    const client = await WireClient.logIn(connection, { replication: "true" });
    const [{ lsn }] = await postgres.sql("select pg_current_wal_flush_lsn() as lsn");
    client.send(query(`START_REPLICATION ${lsn}`));
    await client.until("W");
    expect(await readyOf(postgres, "standby")).toEqual([]);
    client.socket.destroy();
    const end = await cluster.event({ event: "db.session.end", user: "streamer" });
    expect(end).not.toHaveProperty("unconfirmed");
  });

  test("is tried again before a block gets a cancel that it would catch", async () => {
    const session = await as("cramped", "connection limit 1");
    await session.begin("a block that catches the cancel");
    await session.lock();
    await postgres.sql("select pg_sleep(0.3); alter role cramped connection limit -1");
    await session.expectOver();
  });

  test("confirms the end of a client that has stopped reading", async () => {
    const { client, sid, lock } = await as("pager");
    client.socket.pause();
    client.send(query("select repeat('x', 10000) from generate_series(1, 100000)"));
    // Blocked at each of twenty looks: the proxy has stopped reading too.
    let looks = 0;
    while (looks < 20) {
      const blocked = await postgres.sql(`select from pg_stat_activity, pg_sleep(0.01)
        where wait_event = 'ClientWrite'`);
      looks = blocked.length > 0 ? looks + 1 : 0;
    }
    await lock();
    await cluster.event({ event: "db.session.end", sid });
    expect(await cluster.events({ event: "db.session.ending", sid })).toEqual([]);
    client.socket.destroy();
  });

  test("is not needed to fail a COPY that waits for data", () => expectCopyToFail(postgres, {}));

  test.each([
    ["an account", "solo", "alter role solo connection limit 2"],
    ["a database", "pair", "alter database pair connection limit 2"],
  ])("leaves the last slot of %s to a session", async (_, name, limit) => {
    await postgres.sql(`create database ${name}`);
    await postgres.sql("revoke connect on database postgres from public");
    onTestFinished(() => postgres.sql("grant connect on database postgres to public"));
    const { client, connection } = await as(name, "", { dbName: name });
    await expect.poll(() => readyOf(postgres, name)).toHaveLength(1);
    await postgres.sql(limit);
    const second = await WireClient.logIn(connection);
    await expect(WireClient.logIn(connection)).rejects.toThrow("53300");
    await Promise.all([client.end(), second.end()]);
  });

  test.each([
    "a statement",
    "queued statements",
    "a pipeline",
    "a queued COMMIT",
    "a COPY",
  ] as const)("is not needed to stop %s", async (kind) => {
    const session = await as(`only${KINDS.indexOf(kind)}`, "connection limit 1");
    await session.begin(kind);
    await session.lock();
    await session.expectOver();
  });
});

describeWith("pgbouncer", "behind PgBouncer", () => {
  let postgres: Postgres;
  const poolers = [];
  beforeAll(async () => {
    postgres = await addServer("behind");
  });
  afterAll(() => Promise.all(poolers.map((each) => each.stop())));

  async function addPooler(settings: Record<string, string | number>, spec = {}) {
    const accounts = ["app", "admin", ...Array.from({ length: 200 }, (_, index) => `p${index}`)];
    const pooler = await startPgBouncer(cluster, postgres.port, accounts, settings);
    const service = `pooler${poolers.push(pooler)}`;
    await cluster.create(db(service, {}, { uri: pooler.uri, ...spec }));
    return { service, pooler };
  }

  describe.each(["session", "transaction"])("in %s mode", (pool_mode) => {
    test("a lock stops each kind of work, and not the same work of another person", async () => {
      const { service, pooler } = await addPooler({ pool_mode });
      const bystander = await sessionOf(cluster, postgres, { service });
      const pid = await bystander.begin("a COPY");
      for (const kind of KINDS) {
        const session = await sessionOf(cluster, postgres, { service });
        await session.client.ask(query("select 'an earlier transaction'"));
        await session.begin(kind);
        await session.lock();
        await session.expectOver();
      }
      const state = `select wait_event from pg_stat_activity where pid = ${pid}`;
      expect(await postgres.sql(state)).toEqual([{ wait_event: "PgSleep" }]);
      bystander.client.socket.destroy();
      await bystander.expectOver();
      await pooler.stop();
    });

    test("with a pool of one, a session has the slot, and its work is still stopped", async () => {
      const { service, pooler } = await addPooler({ pool_mode, default_pool_size: 1 });
      const session = await sessionOf(cluster, postgres, { service });
      await session.begin("queued statements");
      await session.lock();
      await session.expectOver();
      await pooler.stop();
    });

    test("with PostgreSQL full and cancels held back, work is terminated", async () => {
      const { service, pooler } = await addPooler({ pool_mode });
      const session = await sessionOf(cluster, postgres, { service });
      const waiting = await sessionOf(cluster, postgres, { service });
      await session.begin("a function that catches the cancel");
      const pinned = `select backend_xmin, query_start from pg_stat_activity
        where application_name = 'postern' and state = 'idle in transaction'`;
      await expect.poll(() => postgres.sql(pinned)).toMatchObject([{ backend_xmin: null }]);
      const before = await postgres.sql(pinned);
      await postgres.sql(`select pg_terminate_backend(pid, 1000) from pg_stat_activity
        where usename = 'app' and state = 'idle'`);
      onTestFinished(await fillUp(postgres));
      // PgBouncer is refused a login for it, and the ready connection is asked to make room.
      waiting.client.send(query("select"));
      await expect
        .poll(() => postgres.sql(pinned))
        .toSatisfy(([now]) => now?.query_start > before[0].query_start);
      await session.lock();
      await session.expectOver();
      await pooler.stop();
    });

    test("the ready connection leaves a small pool to the sessions", async () => {
      const { service, pooler } = await addPooler({ pool_mode, default_pool_size: 1 });
      const { client } = await sessionOf(cluster, postgres, { service });
      await expect.poll(() => readyOf(postgres, "app")).toHaveLength(1);
      expect(valuesIn(await client.ask(query("select 'served'")))).toEqual(["served"]);
      await pooler.stop();
    });

    test("a client finds its session as it would without postern's question", async () => {
      const { service, pooler } = await addPooler({ pool_mode });
      const talks = [
        [query("begin isolation level serializable; select 1; commit")],
        [run("vacuum t"), sync()],
        [parse("", "select 2"), sync()],
        [bind(), execute(), sync()],
        [run("select 1/0"), run("select 3"), sync()],
        [query("begin")],
        [query("select 1/0")],
        [query("rollback")],
        [query("select count(*) from pg_prepared_statements")],
      ];
      const answers = [];
      for (const target of [{ service }, { service: "behind" }]) {
        const { client } = await sessionOf(cluster, postgres, target);
        client.send(...talks.flat());
        for (let count = 0; count < talks.length; count++) await client.until("Z");
        answers.push(summary(client.messages.slice(client.greeting.length)));
        await client.end();
      }
      expect(answers[0]).toEqual(answers[1]);
      await pooler.stop();
    });
  });

  test("the ready connection lets go now and then, so a pooler's other clients are served", async () => {
    const { service, pooler } = await addPooler({ pool_mode: "transaction", default_pool_size: 1 });
    const session = await sessionOf(cluster, postgres, { service });
    await expect.poll(() => readyOf(postgres, "app")).toHaveLength(1);
    const database = cluster.parts.registry.get("db", service);
    const other = await cluster.parts.upstreams.connectAside(database, "postgres", "app");
    expect((await other.query("select 1 as one")).rows).toEqual([{ one: 1 }]);
    await expect
      .poll(() => postgres.sql("select from pg_stat_activity where state = 'idle in transaction'"))
      .toHaveLength(1);
    await Promise.all([other.end(), session.client.end()]);
    await pooler.stop();
  });

  test("a full pool makes room for ending a loop, and what waited for it never runs", async () => {
    const { service, pooler } = await addPooler({ pool_mode: "transaction", default_pool_size: 1 });
    const [looping, waiting] = [
      await sessionOf(cluster, postgres, { service }),
      await sessionOf(cluster, postgres, { service }),
    ];
    looping.client.send(
      query(`do $$ begin loop begin perform pg_sleep(600), 'é';
      exception when query_canceled then null; end; end loop; end $$`),
    );
    const sleepers = () =>
      postgres.sql("select from pg_stat_activity where wait_event = 'PgSleep'");
    await expect.poll(sleepers).toHaveLength(1);
    waiting.client.send(query(`insert into t values ('${waiting.user}')`));
    await waiting.lock();
    await cluster.event({ event: "db.session.end", sid: waiting.sid });
    await looping.lock();
    await cluster.event({ event: "db.session.end", sid: looping.sid });
    expect(await cluster.event({ event: "db.session.ending", sid: looping.sid })).toMatchObject({
      error: expect.stringContaining("the pooler has no backend free"),
      postgres_pid: expect.any(Number),
    });
    expect([await sleepers(), await postgres.sql("table t")]).toEqual([[], []]);
    await pooler.stop();
  });

  test("with PostgreSQL full too, a statement is stopped", async () => {
    const { service, pooler } = await addPooler({ pool_mode: "session", default_pool_size: 5 });
    const session = await sessionOf(cluster, postgres, { service });
    await session.begin("queued statements");
    await postgres.sql(`select pg_terminate_backend(pid, 1000) from pg_stat_activity
      where usename = 'app' and state = 'idle'`);
    const giveBack = await fillUp(postgres);
    await session.lock();
    await session.expectOver().finally(giveBack);
    await pooler.stop();
  });

  test("a statement that the pooler gives up on is stopped, and is not logged as failed", async () => {
    const { service, pooler } = await addPooler({ pool_mode: "transaction", query_timeout: 1 });
    const session = await sessionOf(cluster, postgres, { service });
    await session.begin("a statement");
    await session.expectOver();
    expect(await session.outcomes()).toEqual(["unknown"]);
    await pooler.stop();
  });

  test("a COPY that waits for data is ended", async () => {
    const { service, pooler } = await addPooler({ pool_mode: "transaction" });
    await expectCopyToFail(postgres, { service });
    await pooler.stop();
  });

  test("a provisioned account's work is stopped", async () => {
    const spec = { admin_user: { name: "admin" } };
    const { service, pooler } = await addPooler({ pool_mode: "session" }, spec);
    const session = await sessionOf(cluster, postgres, { service, roleSpec: ownAccount() });
    await session.begin("a loop that catches every cancel");
    await session.lock();
    await session.expectOver();
    await cluster.event({ sid: session.sid, event: "db.session.user.deactivate", success: true });
    await cluster.api.request("DELETE", `/v1/resources/db/${service}`);
    await pooler.stop();
  });

  test("where the backend will not name itself, sessions work, and a lost one is unconfirmed", async () => {
    const { service, pooler } = await addPooler({ pool_mode: "transaction" });
    await postgres.sql("revoke execute on function pg_backend_pid from public");
    const session = await sessionOf(cluster, postgres, { service });
    expect(valuesIn(await session.client.ask(query("select 'fine'")))).toEqual(["fine"]);
    session.client.send(...WORK["a statement"](session.user));
    await expect
      .poll(() => postgres.sql("select from pg_stat_activity where wait_event = 'PgSleep'"))
      .toHaveLength(1);
    await pooler.stop();
    expect(await cluster.event({ event: "db.session.end", sid: session.sid })).toMatchObject({
      unconfirmed: true,
      reason: expect.stringContaining("did not confirm"),
    });
    expect(await session.outcomes()).toEqual(["ok", "unknown"]);
  });
});
