import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import { PGBOUNCER_HBA, startPgBouncer } from "../support/pgbouncer.js";
import type { Postgres } from "../support/postgres.js";
import { db, ownAccount } from "../support/resources.js";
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

async function addServer(name: string, version: 14 | 15 | 18 = 18) {
  const settings = { max_connections: 16, superuser_reserved_connections: 4 };
  const hba = [PGBOUNCER_HBA, "hostssl all legacy,stale 127.0.0.1/32 scram-sha-256"];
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
      where application_name = 'postern' and usename = '${account}' and state = 'idle' and query <> ''`)
  ).map(({ pid }) => pid);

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

  test.each([
    ["an account", "solo", "alter role solo connection limit 2"],
    ["a database", "pair", "alter database pair connection limit 2"],
  ])("leaves the last slot of %s to a session", async (_, name, limit) => {
    await postgres.sql(`create database ${name}`);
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
    const { client, sid, user, lock } = await sessionOf(cluster, postgres, { service });
    client.send(query("copy t from stdin"), copyData(`${user}\tquick\n`));
    await client.until("G");
    await lock();
    expect(await cluster.event({ event: "db.session.end", sid })).not.toHaveProperty("unconfirmed");
    expect(await postgres.sql("table t")).toEqual([]);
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
