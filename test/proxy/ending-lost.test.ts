// Work that goes on where postern cannot see it: behind a broken link, or after postern has stopped.
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startAgent } from "../support/agent.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { describeWith } from "../support/needs.js";
import { PGBOUNCER_HBA, startPgBouncer } from "../support/pgbouncer.js";
import { db, ownAccount } from "../support/resources.js";
import { freePort } from "../support/server-process.js";
import { query } from "../support/wire-client.js";
import { SCHEMA, sessionOf } from "./unfinished.js";

let cluster: Cluster;
let metrics: string;
beforeAll(async () => {
  const diag_addr = `127.0.0.1:${await freePort()}`;
  metrics = `http://${diag_addr}/metrics`;
  cluster = await startCluster({ config: { postern: { diag_addr, shutdown_timeout: "0s" } } });
  await cluster.postgres.sql(
    `${SCHEMA}; create role app login; create role admin login createrole`,
  );
});
afterAll(() => cluster.stop());

const ending = async () =>
  /^postern_sessions_ending (\d+)/m.exec(await (await fetch(metrics)).text())[1];

/** A network path to a port, which a test can reset and keep down. */
async function pathTo(port: number) {
  const sockets = new Set<Socket>();
  let isDown = false;
  const server = createServer((near) => {
    if (isDown) return void near.destroy();
    const far = connect(port, "127.0.0.1");
    for (const socket of [near, far]) sockets.add(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  }).listen(0, "127.0.0.1");
  await once(server.unref(), "listening");
  return {
    address: `127.0.0.1:${server.address().port}`,
    break() {
      isDown = true;
      for (const socket of sockets) if (!socket.destroyed) socket.resetAndDestroy();
    },
    mend: () => (isDown = false),
  };
}

test("work behind an agent whose link is reset is stopped once a link is back", async () => {
  const path = await pathTo(cluster.port);
  const uri = `127.0.0.1:${cluster.postgres.port}`;
  await cluster.api.request("DELETE", "/v1/resources/db/main");
  const databases = [
    { name: "far", uri },
    { name: "far-own", uri, admin_user: { name: "admin" } },
  ];
  const agent = await startAgent(cluster, { proxy: path.address, databases });
  const sessions = [];
  for (const target of [{ service: "far" }, { service: "far-own", roleSpec: ownAccount() }]) {
    for (const kind of ["a statement", "a loop that catches every cancel"] as const) {
      sessions.push(await sessionOf(cluster, cluster.postgres, target));
      await sessions.at(-1).begin(kind);
    }
  }

  path.break();
  await expect.poll(ending).toBe("4");
  expect(await cluster.events({ event: "db.session.end" })).toEqual([]);
  path.mend();
  for (const session of sessions) {
    expect((await session.expectOver()).reason).toBe("the connection to the database was lost");
    expect(await session.outcomes()).toEqual(["unknown"]);
  }
  expect(await ending()).toBe("0");
  await agent.stop();
  await cluster.api.request("DELETE", `/v1/agents/${agent.id}`);
});

test("an end that shutdown could not confirm is not recorded, and the next start sees to it", async () => {
  const path = await pathTo(cluster.postgres.port);
  await cluster.create(db("cut", {}, { uri: path.address }));
  const session = await sessionOf(cluster, cluster.postgres, { service: "cut" });
  const { sid } = session;
  await session.begin("a statement");
  path.break();
  await cluster.event({ sid, outcome: "unknown" });
  await cluster.server.stop();
  expect((await cluster.events({ sid })).at(-1).event).toBe("db.session.ending");

  path.mend();
  await cluster.start();
  expect((await session.expectOver()).reason).toBe("the connection to the database was lost");
});

test("after kill -9, the next start stops what was left running, or says that it could not", async () => {
  const uri = `127.0.0.1:${cluster.postgres.port}`;
  await cluster.create(
    db("main", {}, { uri }),
    db("own", {}, { uri, admin_user: { name: "admin" } }),
  );
  const sessions = [];
  for (const target of [{}, { service: "own", roleSpec: ownAccount() }]) {
    sessions.push(await sessionOf(cluster, cluster.postgres, target));
    await sessions.at(-1).begin("a loop that catches every cancel");
  }
  // A shared account with its person's name, where others are provisioned.
  const namesake = await sessionOf(cluster, cluster.postgres, { service: "own", isNamesake: true });
  await namesake.begin("a statement");
  sessions.push(namesake);
  const starts = await Promise.all(
    sessions.map(({ sid }) => cluster.event({ event: "db.session.start", sid })),
  );
  expect(starts.map((start) => start.db_roles)).toEqual([undefined, [], undefined]);

  await cluster.postgres.sql("create database brief");
  await cluster.postgres.sql("create role outsider login");
  const dropped = await sessionOf(cluster, cluster.postgres, {
    dbName: "brief",
    dbUser: "outsider",
  });
  const path = await pathTo(cluster.postgres.port);
  await cluster.create(db("gone", {}, { uri: path.address }));
  const { sid, begin } = await sessionOf(cluster, cluster.postgres, { service: "gone" });
  await begin("a statement");
  path.break();
  await cluster.api.request("DELETE", "/v1/resources/db/gone");
  await cluster.kill();
  await cluster.postgres.sql("drop database brief with (force)");
  await cluster.postgres.sql(`revoke connect on database postgres from public;
    grant connect on database postgres to app, admin, ${namesake.user}`);
  await cluster.start();
  expect(await cluster.event({ event: "db.session.end", sid: dropped.sid })).not.toHaveProperty(
    "unconfirmed",
  );
  for (const session of sessions) {
    expect((await session.expectOver()).reason).toBe("the server stopped unexpectedly");
    expect(await session.outcomes()).toEqual(["unknown"]);
  }
  expect(await cluster.event({ event: "db.session.end", sid })).toMatchObject({
    unconfirmed: true,
    reason: expect.stringContaining("work may have committed later"),
  });
});

describeWith("pgbouncer", "behind PgBouncer", () => {
  test("after kill -9, the next start stops what was left running", async () => {
    const postgres = await cluster.addPostgres("behind", { hba: [PGBOUNCER_HBA] });
    await postgres.sql(`${SCHEMA}; create role app login`);
    const pooler = await startPgBouncer(cluster, postgres.port, ["app"], {
      pool_mode: "transaction",
    });
    await cluster.create(db("pooled", {}, { uri: pooler.uri }));
    const session = await sessionOf(cluster, postgres, { service: "pooled" });
    await session.client.ask(query("select 'an earlier transaction'"));
    await session.begin("a function that catches the cancel");
    await cluster.kill();
    await cluster.start();
    await session.expectOver();
    expect(await session.outcomes()).toEqual(["ok", "unknown", "unknown"]);
    await pooler.stop();
  });
});
