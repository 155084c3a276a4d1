import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { ANYTHING, role } from "../support/resources.js";
import {
  errorIn,
  flush,
  openSocket,
  query,
  run,
  startup,
  sync,
  upgrade,
  valuesIn,
  WireClient,
} from "../support/wire-client.js";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(() => cluster.stop());

const setOptions = (name, options) => cluster.create(role(name, { allow: ANYTHING, options }));

async function connectAs(user: string, options: object, target = {}) {
  await cluster.addUser(user, { allow: ANYTHING, options });
  return WireClient.logIn(await cluster.connectionFor(user, target));
}

async function expectDisconnected(user: string, answers, sqlstate: string, cause: string) {
  const error = errorIn(answers);
  expect(error).toMatchObject({ S: "FATAL", C: sqlstate, M: expect.stringContaining(cause) });
  await cluster.event({ event: "client.disconnect", user, reason: error.M });
}

describe.concurrent("limits", () => {
  test("client_idle_timeout ends an idle session, and a long statement is not idle", async () => {
    const client = await connectAs("idler", {});
    client.send(query("select 'awake' from pg_sleep(6)"));
    await setOptions("idler", { client_idle_timeout: "1s" });
    expect(valuesIn(await client.until("Z"))).toEqual(["awake"]);
    await expectDisconnected(
      "idler",
      await client.untilClosed(),
      "57P05",
      "client_idle_timeout (1s)",
    );
  });

  test("disconnect_expired_cert ends a session and its statement, and only when it is set", async () => {
    const client = await connectAs("expirer", {}, { ttl: "5s" });
    expect(valuesIn(await client.ask(query("select 'still here' from pg_sleep(6)")))).toEqual([
      "still here",
    ]);
    client.send(query("select pg_sleep(600)"));
    await cluster.event({ user: "expirer", db_query: "select pg_sleep(600)" });
    await setOptions("expirer", { disconnect_expired_cert: true });
    await expectDisconnected("expirer", await client.untilClosed(), "57P01", "certificate expired");
    await cluster.event({ event: "db.session.result", user: "expirer", success: false });
  });

  test("max_session_ttl ends a session, and binds certificates that were issued before", async () => {
    await cluster.addUser("stayer", { allow: ANYTHING });
    const connection = await cluster.connectionFor("stayer");
    const client = await WireClient.logIn(connection);
    await setOptions("stayer", { max_session_ttl: "2s" });
    await expectDisconnected(
      "stayer",
      await client.untilClosed(),
      "57P01",
      "max_session_ttl allows (2s)",
    );
    await expect(WireClient.logIn(connection)).rejects.toThrow("older than max_session_ttl");
  });

  test("max_connections holds when connections come at once, and frees up", async () => {
    await cluster.addUser("many", { allow: ANYTHING, options: { max_connections: 2 } });
    const connection = await cluster.connectionFor("many");
    const attempts = await Promise.allSettled(
      [1, 2, 3, 4, 5].map(() => WireClient.logIn(connection)),
    );
    const open = attempts.flatMap(({ value }) => value ?? []);
    expect(open).toHaveLength(2);
    expect(attempts.find(({ reason }) => reason).reason.message).toMatch(
      /53300.*max_connections allows \(2\)/,
    );
    await cluster.event({ event: "client.disconnect", user: "many" });

    await open[0].end();
    await cluster.event({ event: "db.session.end", user: "many" });
    await Promise.all([(await WireClient.logIn(connection)).end(), open[1].end()]);
  });

  test("pin_source_ip refuses a certificate from another address", async () => {
    await (await connectAs("pinned", { pin_source_ip: true })).end();
    const socket = await openSocket(cluster.port, { localAddress: "127.0.0.2" });
    const moved = new WireClient(await upgrade(socket, await cluster.certificateFor("pinned")));
    await expectDisconnected(
      "pinned",
      await moved.ask(startup([["user", "postgres"]])),
      "28000",
      "pin_source_ip",
    );
  });
});

test("protocol_events adds an event for each message of the extended protocol", async () => {
  await cluster.addUser("verbose");
  await cluster.create("kind: audit_config\nversion: v2\nspec: { protocol_events: true }");
  const client = await cluster.connect("verbose");
  await client.query({ name: "s", text: "select $1::int", values: [5] });
  client.connection.close({ type: "S", name: "s" });
  await client.end();

  const { sid } = await cluster.event({ event: "db.session.end", user: "verbose" });
  expect(
    (await cluster.events({ sid })).filter(({ code }) => /^TPG|^TDB02/.test(code)),
  ).toMatchObject([
    { code: "TPG00I", statement_name: "s", query: "select $1::int" },
    { code: "TDB02I", db_query: "select $1::int", db_query_parameters: ["5"] },
    { code: "TPG01I", statement_name: "s", portal_name: "", parameters: ["5"] },
    { code: "TPG02I", portal_name: "" },
    { code: "TPG03I", statement_name: "s", portal_name: "" },
  ]);
});

test("SIGTERM sends idle sessions away and lets an open transaction finish", async () => {
  const idle = await connectAs("drained", {});
  const working = await WireClient.logIn(await cluster.connectionFor("drained"));
  await working.ask(query("begin; create table kept ()"));
  const unsynced = await WireClient.logIn(await cluster.connectionFor("drained"));
  unsynced.send(run("create table synced ()"), flush());
  await unsynced.until("C");

  const restarted = cluster.restart();
  expect(errorIn(await idle.untilClosed())).toMatchObject({ S: "FATAL", C: "57P03" });
  expect(errorIn(await working.ask(query("commit")))).toBeUndefined();
  expect(errorIn(await unsynced.ask(sync()))).toBeUndefined();
  await restarted;
  expect(await cluster.postgres.sql("select from kept, synced")).toEqual([]);
  expect(await cluster.events({ event: "db.session.end", user: "drained" })).toHaveLength(3);
});
