// Two servers of a release on one store are replaced by today's in turn, while people work.
import pg from "pg";
import { beforeAll, expect, it, onTestFinished } from "vitest";
import type { Cluster } from "../support/cluster.js";
import { describeWith } from "../support/needs.js";
import { outcome } from "../support/queries.js";
import { allow, db, deny, importRule, ownAccount, role } from "../support/resources.js";
import { startServers } from "../support/servers.js";
import { buildRelease, isInHistory, RELEASES } from "./old-build.js";

const DENIED = "42501";
const ACCOUNTS = { sam: "postgres", pat: "pat", rue: "rue", roy: "roy" };
const SCHEMA = `
  CREATE SCHEMA shop CREATE TABLE orders (id serial, mark text) CREATE TABLE plans (id int);
  CREATE SCHEMA hr CREATE TABLE staff (id int, salary int) CREATE VIEW list AS SELECT id, 0 AS pay FROM staff;
  CREATE RULE r AS ON UPDATE TO hr.list DO INSTEAD UPDATE hr.staff SET id = new.id RETURNING staff.*`;
const PEEK = "UPDATE hr.list SET id = 1 RETURNING pay";

const hiding = (name: string, match: object) =>
  importRule(name, [{ match, add_labels: { secret: "yes" } }]);
const allBut = (schema: string, ...permissions: string[]) =>
  ownAccount({ allow: [allow({ schema }, ...permissions)], deny: [deny({ secret: "yes" }, "*")] });

for (const [version, commit] of Object.entries(RELEASES)) {
  const needs = ["npm", ...(isInHistory(commit) ? [] : [`commit ${commit}`])];
  describeWith(needs, `a cluster of release ${version}`, () => {
    let release;
    beforeAll(async () => void (release = await buildRelease(commit)), 600_000);
    it(
      "is upgraded one server at a time, under load",
      () => testUpgrade(version, release),
      300_000,
    );
  });
}

async function testUpgrade(version: string, release: string) {
  const servers = await startServers(2, { release });
  onTestFinished(() => servers.stop());
  const [one, two] = servers.all;
  const { postgres } = one;
  await postgres.sql(SCHEMA);
  const spec = { uri: `127.0.0.1:${postgres.port}`, admin_user: { name: "admin" } };
  await postgres.sql("CREATE ROLE admin LOGIN SUPERUSER");
  await one.create(db("main", {}, spec), hiding("pay", { column_names: ["salary"] }));
  await one.addUser("sam");
  await one.addUser("pat", allBut("shop", "SELECT", "INSERT"));
  for (const name of ["rue", "roy"]) await one.addUser(name, allBut("hr", "SELECT", "UPDATE"));
  const ssl = {};
  for (const name of Object.keys(ACCOUNTS)) ssl[name] = await one.certificateFor(name);
  const connect = async (name: string, { port }: Cluster) => {
    const target = { user: ACCOUNTS[name], database: "postgres", ssl: ssl[name] };
    const client = new pg.Client({ host: "127.0.0.1", port, ...target }).on(
      "error",
      () => undefined,
    );
    await client.connect();
    return client;
  };

  const statements: string[] = [];
  const changes: string[] = [];
  const work = (name: string) => async (server: Cluster, mark: string) => {
    const client = await connect(name, server);
    try {
      for (let step = 0; step < 5; step++) {
        const sql = `INSERT INTO shop.orders (mark) VALUES ('${mark}-${step}')`;
        await client.query(sql);
        statements.push(sql);
      }
    } finally {
      await client.end();
    }
  };
  const change = async (server: Cluster, mark: string) => {
    await server.create(role(mark));
    changes.push(mark);
  };
  const load = startLoad(servers.all, [work("sam"), work("pat"), work("pat"), change]);
  onTestFinished(() => load.stop());

  await load.progress();
  await load.upgrade(one);

  // One person on both releases at once, through a change of the import rules.
  const both = [await connect("pat", one), await connect("pat", two)];
  await two.create(hiding("plans", { table_names: ["plans"] }));
  for (const each of both) await expect.poll(() => outcome(each, "TABLE shop.plans")).toBe(DENIED);
  await load.progress();
  for (const each of both) expect(await outcome(each, "TABLE shop.orders")).toBe("ok");
  await Promise.all(both.map((each) => each.end()));
  if (version === "0.1.0") await expectGrantsApart(one, two, connect);

  await load.upgrade(two);
  await load.stop();
  expect(load.failures).toEqual([]);

  const search = async (type: string, key: string) => {
    const lines = await two.admin("audit", "search", "--type", type, "--format", "json");
    return new Set(
      lines
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line)[key]),
    );
  };
  const [queries, roles] = await Promise.all([
    search("db.session.query", "db_query"),
    search("role.created", "name"),
  ]);
  expect(statements.filter((sql) => !queries.has(sql))).toEqual([]);
  expect(changes.filter((name) => !roles.has(name))).toEqual([]);
  for (const report of await Promise.all(
    servers.all.map((each) => each.admin("audit", "verify")),
  )) {
    expect(report).toContain("The audit log is intact");
  }
  const accounts = `SELECT rolname AS name, rolcanlogin AS login,
      ARRAY(SELECT roleid::regrole::text FROM pg_auth_members WHERE member = r.oid) AS roles
    FROM pg_roles r WHERE rolname IN ('pat', 'roy', 'rue') ORDER BY 1`;
  await expect
    .poll(() => postgres.sql(accounts))
    .toEqual(
      ["pat", "roy", "rue"].map((name) => ({ name, login: false, roles: ['"postern-auto-user"'] })),
    );
}

/** 0.1.0 does not see the rule on the view, and so comes to wider grants for the same permissions. */
async function expectGrantsApart(today: Cluster, old: Cluster, connect) {
  const [rue, roy] = [await connect("rue", today), await connect("roy", old)];
  const lastGrant = () =>
    today.postgres.sql("SELECT xmin::text FROM pg_class WHERE relname = 'list'");
  const before = await lastGrant();
  await expect(connect("rue", old)).rejects.toThrow("different db_permissions");
  await expect(connect("roy", today)).rejects.toThrow("different db_permissions");
  expect([await outcome(rue, PEEK), await outcome(roy, PEEK)]).toEqual([DENIED, "ok"]);
  // Each has just looked at its grants again, for those connections.
  expect(await lastGrant()).toEqual(before);
  await Promise.all([rue.end(), roy.end()]);
}

/** Repeats each job on the servers in turn. Only the server that is being stopped may fail one. */
function startLoad(all: Cluster[], jobs: ((server: Cluster, mark: string) => Promise<void>)[]) {
  const failures: string[] = [];
  const done = jobs.map(() => new Set<Cluster>());
  let isRunning = true;
  let down: Cluster | undefined;
  // As a balancer does, the load learns only from a failure that a server is gone.
  const passedOver = new Set<Cluster>();
  const running = jobs.map(async (job, at) => {
    for (let turn = at; isRunning; turn++) {
      const open = all.filter((each) => !passedOver.has(each));
      const server = open[turn % open.length];
      try {
        await job(server, `job${at}-${turn}`);
        done[at].add(server);
      } catch (error) {
        if (server === down) passedOver.add(server);
        else failures.push(`job ${at} on server ${all.indexOf(server)}: ${error.message}`);
      }
    }
  });
  /** Waits until every job has succeeded once more on every server that is up. */
  const progress = async () => {
    for (const each of done) each.clear();
    const up = all.filter((each) => each !== down);
    const isDone = () => done.every((each) => up.every((server) => each.has(server)));
    await expect.poll(() => isDone() || failures.length > 0).toBe(true);
    expect(failures).toEqual([]);
  };
  return {
    failures,
    progress,
    async upgrade(server: Cluster) {
      down = server;
      expect(await server.server.stop()).toMatchObject({ status: 0 });
      await progress();
      server.release = undefined;
      await server.start();
      down = undefined;
      passedOver.clear();
      await progress();
    },
    async stop() {
      isRunning = false;
      await Promise.all(running);
    },
  };
}
