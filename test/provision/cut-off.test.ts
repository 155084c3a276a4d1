// Two whole servers on one store, of which one loses it without being told.
import { once } from "node:events";
import pg from "pg";
import { expect, it, onTestFinished } from "vitest";
import { startCluster } from "../support/cluster.js";
import { startPostgres } from "../support/postgres.js";
import { outcome } from "../support/queries.js";
import { allow, db, deny, importRule, lock, ownAccount, user } from "../support/resources.js";
import { sharing } from "../support/servers.js";
import { startSilencer } from "../support/silencer.js";
import { expectOutcomes } from "./rig.js";

const DENIED = "42501";
const TERMINATED = "57P01";
const hiding = (...table_names: string[]) =>
  importRule("secrets", [{ match: { table_names }, add_labels: { secret: "yes" } }]);

it("a server that is not current never widens a grant, has others end what it should, and catches up", async () => {
  const state = await startPostgres();
  onTestFinished(() => state.stop());
  const line = await startSilencer(state.port);
  onTestFinished(() => line.stop());
  const [current, cut] = await Promise.all([
    startCluster(sharing(state)),
    startCluster({ ...sharing(line, {}, { outage_grace: "10m" }), postgres: false, mfa: true }),
  ]);
  onTestFinished(async () => void (await Promise.all([cut.stop(), current.stop()])));
  const { postgres } = current;
  await postgres.sql(`CREATE TABLE wages (id int); CREATE TABLE stock (id int); CREATE TABLE plans (id int);
    CREATE TABLE keys (id int); CREATE VIEW shelf AS TABLE stock`);
  const spec = { uri: `127.0.0.1:${postgres.port}`, admin_user: { name: "postgres" } };
  await current.create(db("main", {}, spec), hiding("plans", "keys"));

  // Each has a shared role of their own: one in use, one left unused, and one not yet made.
  const people = { ann: ["SELECT"], bo: ["SELECT", "INSERT"], cy: ["SELECT", "DELETE"] };
  const ssl = {};
  for (const [name, permissions] of Object.entries(people)) {
    const rights = {
      allow: [allow({ schema: "public" }, ...permissions)],
      deny: [deny({ secret: "yes" }, "*")],
    };
    await current.addUser(name, ownAccount(rights));
    ssl[name] = await current.certificateFor(name);
  }
  await postgres.sql("CREATE ROLE app LOGIN");
  for (const name of ["di", "ed", "sam", "sue", "tom"]) {
    await current.addUser(name, ["di", "ed"].includes(name) ? ownAccount() : undefined);
    ssl[name] = await current.certificateFor(name);
  }
  const connect = async (name: string, account = name) => {
    const client = new pg.Client({
      host: "127.0.0.1",
      port: cut.port,
      user: account,
      database: "postgres",
      ssl: ssl[name],
    });
    const notices = [];
    client.on("error", () => undefined).on("notice", ({ message }) => notices.push(message));
    onTestFinished(() => client.end());
    await client.connect();
    return Object.assign(client, { notices });
  };
  await (await connect("bo")).end();
  const [ann, holder] = [await connect("ann"), await connect("ann")];
  await holder.query("BEGIN; TABLE wages");
  const farewell = once(holder, "error");

  const [sam, sue, tom] = await Promise.all(
    ["sam", "sue", "tom"].map((name) => connect(name, "app")),
  );
  // A search has every server ship its newest events.
  await current.api.request("GET", "/v1/audit/events");

  line.silence();
  const changing = current.create(hiding("wages", "keys"));
  const acl =
    "SELECT xmin::text, relacl::text LIKE '%postern%' AS granted FROM pg_class WHERE relname = 'wages'";
  await expect.poll(() => postgres.sql(acl), { interval: 10 }).toMatchObject([{ granted: false }]);
  const revoked = await postgres.sql(acl);
  // Its lease has not yet run out, so it takes its own rules for the cluster's.
  const early = await connect("ann");
  await changing;
  expect((await farewell)[0].message).toMatch("your open transaction could still use it");

  const [bo, cy] = [await connect("bo"), await connect("cy")];
  for (const each of [ann, early, bo]) {
    await expectOutcomes(each, { "TABLE wages": DENIED, "TABLE stock": "ok", "TABLE plans": "ok" });
  }
  expect(cy.notices).toEqual([expect.stringContaining("cut off from its cluster")]);
  await expectOutcomes(cy, { "TABLE wages": DENIED, "TABLE stock": DENIED });

  // It still takes away what its own rules come to deny.
  await postgres.sql("CREATE OR REPLACE VIEW shelf AS TABLE keys");
  expect(await outcome(await connect("ann"), "TABLE shelf")).toBe(DENIED);
  const [{ sid }] = await cut.events({ event: "db.session.start", user: "ann" });
  const recorded = async () =>
    (await cut.events({ event: "db.session.permissions.update", sid })).map(
      (each) => each.affected_object_counts,
    );
  await expect.poll(async () => (await recorded()).at(-1)).toEqual({ table: 2 });
  expect((await recorded()).length).toBeGreaterThan(2);

  // The shared log has the sessions of the shared account, and nothing of these two.
  const [di, ed] = [await connect("di"), await connect("ed")];
  const sleep = (client) => outcome(client, "SELECT pg_sleep(600)");
  const sleeping = [sam, di, ed].map(sleep);
  await sue.query("BEGIN");
  const ended = once(sue, "error");
  const [{ server_id }] = await cut.events({ event: "db.session.start" });
  const absence = new RegExp(
    `^warning: the server ${server_id} on .* may still have sessions`,
    "m",
  );
  await current.create(lock("di", { user: "di" }), user("sue", []));
  const commands = ["lock --role sam", "users rm ed", "sessions ls", "servers ls"];
  for (const result of await Promise.all(commands.map((each) => current.run(each.split(" "))))) {
    expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(absence) });
  }
  const sleepers = () =>
    postgres.sql("SELECT usename FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
  await expect.poll(sleepers, { timeout: 8000 }).toEqual([]);
  expect(await Promise.all(sleeping)).toEqual([TERMINATED, TERMINATED, TERMINATED]);
  expect((await ended)[0].code).toBe(TERMINATED);
  const enabled = async () =>
    (await postgres.sql("SELECT rolname FROM pg_roles WHERE rolcanlogin ORDER BY 1")).map(
      (row) => row.rolname,
    );
  await expect.poll(enabled).toEqual(["ann", "app", "bo", "cy", "postgres"]);
  expect(await outcome(tom, "SELECT")).toBe("ok");

  line.resume();
  await expect.poll(() => outcome(cy, "TABLE plans")).toBe("ok");
  expect(await outcome(cy, "TABLE wages")).toBe(DENIED);
  expect(await postgres.sql(acl)).toEqual(revoked);
  const warning = async () => (await current.api.request("GET", "/v1/servers")).warning;
  expect(await warning()).toBeUndefined();

  // What a dead server leaves goes with its lease, well before the next sweep. It is named for a day.
  void sleep(ann);
  await cut.kill();
  expect(await warning()).toContain(server_id);
  await expect.poll(enabled, { timeout: 8000 }).toEqual(["app", "postgres"]);
  await state.sql(
    `UPDATE postern_servers SET seen = now() - interval '25 h' WHERE id = '${server_id}'`,
  );
  expect(await warning()).toBeUndefined();
});
