// Two whole servers on one store, of which one loses it without being told.
import { once } from "node:events";
import pg from "pg";
import { expect, it, onTestFinished } from "vitest";
import { startCluster } from "../support/cluster.js";
import { startPostgres } from "../support/postgres.js";
import { outcome } from "../support/queries.js";
import { allow, db, deny, importRule, ownAccount } from "../support/resources.js";
import { sharing } from "../support/servers.js";
import { startSilencer } from "../support/silencer.js";
import { expectOutcomes } from "./rig.js";

const DENIED = "42501";
const hiding = (...table_names: string[]) =>
  importRule("secrets", [{ match: { table_names }, add_labels: { secret: "yes" } }]);

it("a server that is not current never widens a grant, and catches up", async () => {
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
  const connect = async (name: string) => {
    const client = new pg.Client({
      host: "127.0.0.1",
      port: cut.port,
      user: name,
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

  line.resume();
  await expect.poll(() => outcome(cy, "TABLE plans")).toBe("ok");
  expect(await outcome(cy, "TABLE wages")).toBe(DENIED);
  expect(await postgres.sql(acl)).toEqual(revoked);
});
