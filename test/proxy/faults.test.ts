// Trouble of all kinds, each beside a bystander whose statements must all succeed.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { serialize } from "pg-protocol";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { db } from "../support/resources.js";
import { bind, errorIn, parse, query, sync, valuesIn, WireClient } from "../support/wire-client.js";

const MB = 1 << 20;

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster({ config: { proxy_service: { max_message_bytes: 16 * MB } } });
  await Promise.all(["troubled", "hoarder", "bystander"].map((name) => cluster.addUser(name)));
});
afterAll(() => cluster.stop());

const logIn = async (user = "troubled", target?) =>
  WireClient.logIn(await cluster.connectionFor(user, target));

async function besideBystander(trouble: () => Promise<unknown>) {
  const bystander = await logIn("bystander");
  let isOver = false;
  const asking = async () => {
    for (let wasOver = false; !wasOver; await delay(20)) {
      wasOver = isOver;
      expect(valuesIn(await bystander.ask(query("select 'fine'")))).toEqual(["fine"]);
    }
  };
  await Promise.all([asking(), trouble().finally(() => (isOver = true))]);
  await bystander.end();
}

const endOf = async (client: WireClient) => {
  const { sid } = await cluster.event({ postgres_pid: client.key.readInt32BE() });
  return cluster.event({ event: "db.session.end", sid });
};

async function peakMb() {
  if (process.platform !== "linux") return 0;
  const status = await readFile(`/proc/${cluster.server.child.pid}/status`, "utf8");
  return Number(/VmHWM:\s*(\d+)/.exec(status)[1]) / 1024;
}

async function kill(client: WireClient) {
  const { sid } = await cluster.event({ postgres_pid: client.key.readInt32BE() });
  await cluster.admin("sessions", "kill", sid);
  return sid;
}

// These mostly wait for a time limit, so they wait together.
describe.concurrent("one session's trouble stays its own", () => {
  test("a thousand connections that send nothing, or stop half way", () =>
    besideBystander(async () => {
      const silent = await Promise.all(
        Array.from({ length: 1000 }, () => WireClient.open(cluster.port)),
      );
      for (const client of silent.slice(0, 300)) client.send(serialize.requestSsl());
      await (await logIn()).end();
      await Promise.all(silent.map((client) => client.closed));
    }));

  test("a database that accepts a connection and says nothing", () =>
    besideBystander(async () => {
      const mute = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
      await once(mute, "listening");
      const spec = { uri: `127.0.0.1:${mute.address().port}` };
      await cluster.create(db("mute", {}, spec));
      await expect(logIn("troubled", { service: "mute" })).rejects.toThrow(
        "did not answer within 10 s",
      );
      await cluster.admin("rm", "db/mute");
      mute.close();
    }));

  test("a backend that hangs is given up, with the outcome unknown", () =>
    besideBystander(async () => {
      const client = await logIn();
      const pid = client.key.readInt32BE();
      process.kill(pid, "SIGSTOP");
      try {
        client.send(query("select 'hanging'"));
        await cluster.event({ db_query: "select 'hanging'" });
        const sid = await kill(client);
        expect(errorIn(await client.untilClosed()).C).toBe("57P01");
        await cluster.event({ sid, outcome: "unknown" });
      } finally {
        process.kill(pid, "SIGCONT");
      }
    }));

  test("a client that never reads can still be ended", ({ expect }) =>
    besideBystander(async () => {
      const client = await logIn();
      client.socket.pause();
      client.send(query("select repeat('x', 10000000) from generate_series(1, 1000)"));
      const state = `select wait_event from pg_stat_activity where pid = ${client.key.readInt32BE()}`;
      await expect.poll(() => cluster.postgres.sql(state)).toEqual([{ wait_event: "ClientWrite" }]);
      await kill(client);
      expect((await endOf(client)).bytes_to_client).toBeLessThan(100 * MB);
      await expect.poll(() => cluster.postgres.sql(state)).toEqual([]);
      client.socket.destroy();
    }));

  test("a client that takes its leave and never reads is sent no more", ({ expect }) =>
    besideBystander(async () => {
      const client = await logIn();
      client.socket.pause();
      client.send(
        query("select repeat('y', 100000) from generate_series(1, 100000)"),
        serialize.end(),
      );
      expect((await endOf(client)).bytes_to_client).toBeLessThan(20 * MB);
      client.socket.destroy();
    }));

  test("one person's prepared statements fill only their own share of memory", () =>
    besideBystander(async () => {
      const large = (name) => parse(name, `select 1 -- ${"x".repeat(15 * MB)}`);
      const [hoarder, other] = await Promise.all([logIn("hoarder"), logIn()]);
      expect(errorIn(await hoarder.ask(large("a"), large("b"), sync()))).toBeUndefined();
      const refused = hoarder.ask(large("c"), sync());
      expect(errorIn(await other.ask(large("a"), sync()))).toBeUndefined();
      await other.end();

      expect(errorIn(await refused)).toMatchObject({
        C: "54000",
        M: expect.stringContaining("no room"),
      });
      await hoarder.ask(query("deallocate a"));
      expect(errorIn(await hoarder.ask(large("c"), sync()))).toBeUndefined();
      await hoarder.end();
    }));
});

test("portals share their statement's text, and a session with no room can still make some", async () => {
  const [first, second] = await Promise.all([logIn("hoarder"), logIn("hoarder")]);
  const sized = (name, size) => parse(name, `select 1 -- ${"x".repeat(size)}`);
  await first.ask(query("begin"));
  await first.ask(
    sized("a", 15 * MB),
    ...["p", "q", "r"].map((name) => bind("a", [], name)),
    sync(),
  );
  expect(errorIn(await second.ask(sized("b", 15 * MB), sync()))).toBeUndefined();

  // Each statement is charged a little more than its message, so the last to fit leaves no room.
  const left = 2 * MB + 2 * 256 * 1024;
  expect(errorIn(await second.ask(sized("c", left - 1100), sync()))).toBeUndefined();
  expect(errorIn(await second.ask(query("deallocate all")))).toBeUndefined();
  await Promise.all([first.end(), second.end()]);
});

test("SIGHUP under load fails no statement, and loses none from the log", async () => {
  const clients = await Promise.all([1, 2, 3, 4].map(() => logIn()));
  let sent = 0;
  let isOver = false;
  const load = clients.map(async (client) => {
    while (!isOver) {
      sent++;
      expect(valuesIn(await client.ask(query("select 'reloading'")))).toEqual(["reloading"]);
    }
    await client.end();
  });
  const reloads = () => cluster.log().match(/reloaded/g)?.length ?? 0;
  for (const count of [1, 2, 3]) {
    cluster.server.child.kill("SIGHUP");
    await expect.poll(reloads).toBe(count);
    await (await logIn()).end();
  }
  isOver = true;
  await Promise.all(load);
  expect(await cluster.events({ db_query: "select 'reloading'" })).toHaveLength(sent);
});

test("many huge statements at once take turns", () =>
  besideBystander(async () => {
    const holder = await cluster.postgres.connect();
    await holder.query("select pg_advisory_lock(1)");
    const huge = query(`select pg_advisory_xact_lock_shared(1) -- ${"x".repeat(12 * MB)}`);
    const clients = await Promise.all(Array.from({ length: 14 }, () => logIn()));
    const before = await peakMb();
    const answers = Promise.all(clients.map((client) => client.ask(huge)));

    // Two of them fit in one person's 32 MiB.
    const waiting = async () =>
      (await holder.query("select from pg_locks where locktype = 'advisory' and not granted"))
        .rowCount;
    await expect.poll(waiting).toBe(2);
    await delay(1000);
    expect(await waiting()).toBe(2);
    // Together they are 168 MB. More would outlast the wait for room on a busy machine.
    expect((await peakMb()) - before).toBeLessThan(150);

    await holder.end();
    expect((await answers).map(errorIn)).toEqual(clients.map(() => undefined));
    await Promise.all(clients.map((client) => client.end()));
  }));

test("a database that restarts: clients hear of it, and get in again afterwards", async () => {
  const client = await logIn();
  await cluster.postgres.shutDown();
  expect(errorIn(await client.untilClosed()).C).toBe("57P01");
  expect((await endOf(client)).reason).toContain("the database ended the session");
  await expect(logIn()).rejects.toThrow(/08001.*cannot be reached \(ECONNREFUSED\)/);

  await cluster.postgres.restart();
  await (await logIn()).end();
});

test("SIGTERM under load: every row has its statement and its result in a log that verifies", async () => {
  await cluster.postgres.sql("create table load (n int)");
  let next = 0;
  const clients = await Promise.all([1, 2, 3, 4].map(() => logIn()));
  const inserting = clients.map(async (client) => {
    for (;;) {
      const error = errorIn(await client.ask(query(`insert into load values (${next++})`)));
      if (error) return error.C;
    }
  });
  await expect.poll(() => next).toBeGreaterThan(200);
  await cluster.restart();
  expect(await Promise.all(inserting)).toEqual(clients.map(() => "57P03"));

  const rows = await cluster.postgres.sql("select n from load");
  const events = await cluster.events({ user: "troubled" });
  const succeeded = new Set(
    events.flatMap((each) => (each.outcome === "ok" ? `${each.sid} ${each.query_ei}` : [])),
  );
  const logged = events.filter(
    ({ sid, ei, db_query }) => db_query?.startsWith("insert") && succeeded.has(`${sid} ${ei}`),
  );
  expect(logged.map(({ db_query }) => db_query).sort()).toEqual(
    rows.map(({ n }) => `insert into load values (${n})`).sort(),
  );
  await cluster.admin("audit", "verify");
});
