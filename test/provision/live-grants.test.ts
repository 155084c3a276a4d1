import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { outcome } from "../support/queries.js";
import { allow, deny, importRule } from "../support/resources.js";
import { describeOn, expectOutcomes, startRig, type Rig } from "./rig.js";

const DENIED = "42501";
const STALE = "your open transaction could still use it";

describeOn([{ version: 18 }, { version: 14 }], "live sessions", (setup) => {
  let rig: Rig;
  const hiding = (schema: string, match: object) =>
    importRule(schema, [
      { match, scope: { schema_names: [schema] }, add_labels: { secret: "yes" } },
    ]);
  const addPerson = (name: string, schema: string) =>
    rig.person(name, {
      allow: [allow({ schema }, "SELECT", "INSERT", "EXECUTE")],
      deny: [deny({ secret: "yes" }, "*")],
    });

  beforeAll(async () => {
    rig = await startRig(setup);
  });
  afterEach(() => rig.disconnectAll());
  afterAll(() => rig.stop());

  it("ends a transaction that outlives a right, and says why, whichever proxy revoked it", async () => {
    const uses = {
      prepared: "PREPARE peek AS TABLE long.t; EXECUTE peek",
      cursor: "DECLARE peek CURSOR FOR TABLE long.t",
      writer: "INSERT INTO long.t VALUES (1)",
      caller: "SELECT calls.f()",
      visitor: "TABLE closing.for_all",
    };
    await rig.own(`CREATE SCHEMA long CREATE TABLE t (id int) CREATE TABLE other (id int);
      CREATE SCHEMA calls CREATE TABLE other (id int); CREATE FUNCTION calls.f() RETURNS int RETURN 1;
      CREATE SCHEMA open CREATE TABLE other (id int); CREATE FUNCTION open.f() RETURNS int RETURN 1;
      REVOKE ALL ON FUNCTION calls.f FROM PUBLIC;
      CREATE SCHEMA closing CREATE TABLE t (id int) CREATE TABLE for_all (id int);
      GRANT SELECT ON closing.for_all TO PUBLIC`);
    await rig.person("visitor", {
      allow: [allow({ schema: "closing", name: "t" }, "SELECT")],
      deny: [deny({ secret: "yes" }, "*")],
    });
    const schemas = {
      prepared: "long",
      cursor: "long",
      writer: "long",
      caller: "calls",
      calm: "open",
    };
    for (const [name, schema] of Object.entries(schemas)) await addPerson(name, schema);

    // The rig's own proxy has sessions on the same roles, and races to revoke.
    const proxy = await rig.startProxy({ staleTransaction: 100 });
    const holders = [];
    for (const [name, sql] of Object.entries(uses)) {
      await rig.connect(name);
      holders.push(await proxy.connect(name));
      await holders.at(-1).query(`BEGIN; ${sql}`);
    }
    const [bystander, calm] = [await proxy.connect("cursor"), await proxy.connect("calm")];
    await bystander.query("TABLE long.t; COMMIT; BEGIN; TABLE long.other");
    await calm.query("BEGIN; SELECT open.f()");
    await rig.parts.create(
      ...["long", "closing"].map((schema) => hiding(schema, { table_names: ["t"] })),
      ...["calls", "open"].map((schema) => hiding(schema, { procedure_names: ["f"] })),
    );

    for (const holder of holders) expect(await holder.farewell).toMatch(STALE);
    const told = async () =>
      (await rig.parts.events({ event: "client.disconnect" }))
        .filter(({ reason }) => reason.includes(STALE))
        .map(({ user }) => user);
    await expect.poll(async () => (await told()).sort()).toEqual(Object.keys(uses).sort());
    expect(await rig.sql("TABLE long.t")).toEqual([]);
    expect(await outcome(bystander, "TABLE long.t")).toBe(DENIED);
    // PUBLIC may still call it.
    expect(await outcome(calm, "SELECT open.f()")).toBe("ok");
    await proxy.stop();
  });

  it("ends the backend itself when the proxy that has the session does nothing", async () => {
    await rig.own("CREATE SCHEMA deaf; CREATE TABLE deaf.t (id int)");
    await addPerson("dee", "deaf");
    const holder = await rig.connect("dee");
    await holder.query("BEGIN; TABLE deaf.t");
    const proxy = await rig.startProxy({ overdue: 50 });
    await rig.own("ALTER SCHEMA deaf RENAME TO mute");
    await proxy.connect("dee");
    expect(await holder.farewell).toMatch("terminating connection");
    await proxy.stop();
  });

  it("admits equal grants through two resources, and ends a session that would get more", async () => {
    await rig.own("CREATE SCHEMA twin CREATE TABLE a (id int) CREATE TABLE b (id int)");
    await rig.putDatabase("alias");
    await addPerson("tia", "twin");
    const proxy = await rig.startProxy({ follow: 50 });
    const [first, second] = [
      await rig.connect("tia"),
      await proxy.connect("tia", { service: "alias" }),
    ];

    // One proxy sees each change long before the other.
    await rig.own("CREATE TABLE twin.c (id int)");
    await expect.poll(() => outcome(second, "TABLE twin.c")).toBe("ok");
    await rig.parts.create(hiding("twin", { table_names: ["c"] }));
    await expect.poll(() => outcome(first, "TABLE twin.c")).toBe(DENIED);
    const third = await rig.connect("tia", { service: "alias" });
    for (const each of [first, second, third])
      expect(await outcome(each, "TABLE twin.b")).toBe("ok");

    const onAlias = { ...hiding("twin", { table_names: ["b"] }), metadata: { name: "on-alias" } };
    onAlias.spec.database_labels = [{ name: "way", values: ["alias"] }];
    await rig.parts.create(onAlias);
    for (const each of [second, third])
      expect(await each.farewell).toMatch("different db_permissions");
    await expectOutcomes(first, { "TABLE twin.b": "ok", "TABLE twin.c": DENIED });
    await expect(rig.connect("tia", { service: "alias" })).rejects.toThrow(
      "different db_permissions",
    );
    await first.end();
    await expectOutcomes(await rig.connect("tia", { service: "alias" }), {
      "TABLE twin.a": "ok",
      "TABLE twin.b": DENIED,
    });
    await proxy.stop();
  });
});
