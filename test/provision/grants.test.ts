import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { idOf } from "../../src/resources/kinds.js";
import { outcome } from "../support/queries.js";
import { setResources } from "../support/registry.js";
import { allow, deny, importRule } from "../support/resources.js";
import { describeOn, expectOutcomes, startRig, type Rig } from "./rig.js";

const DENIED = "42501";
const TWO_TABLES = "CREATE TABLE t (id serial, pay int) CREATE TABLE u (id int)";

describeOn([{ version: 18 }, { version: 15, login: "password" }], "object grants", (setup) => {
  let rig: Rig;
  const sharedRoleOf = async (name: string) =>
    (await rig.account(name)).roles.find((role) => role.startsWith("postern-grants-"));
  const hide = (name: string, match: object, schema: string) =>
    rig.parts.create(
      importRule(name, [
        { match, scope: { schema_names: [schema] }, add_labels: { secret: "yes" } },
      ]),
    );
  const allBut = (schema: string, ...permissions: string[]) => ({
    allow: [allow({ schema }, ...permissions)],
    deny: [deny({ secret: "yes" }, "*")],
  });

  beforeAll(async () => {
    rig = await startRig(setup);
  });
  afterEach(() => rig.disconnectAll());
  afterAll(() => rig.stop());

  it("makes grants usable where PUBLIC has nothing, and leaves nothing on the account", async () => {
    await rig.sql("CREATE DATABASE closed");
    await rig.sql(
      `REVOKE ALL ON DATABASE closed FROM PUBLIC; REVOKE ALL ON SCHEMA public FROM PUBLIC;
       GRANT CONNECT ON DATABASE closed TO admin; GRANT ALL ON SCHEMA public TO owner WITH GRANT OPTION`,
      "closed",
    );
    await rig.own(
      `CREATE SCHEMA counters; CREATE SEQUENCE counters.tickets;
       CREATE TABLE notes (id serial, ticket int DEFAULT nextval('counters.tickets'), body text);
       CREATE TABLE drafts (id serial, n int GENERATED ALWAYS AS IDENTITY, body text);
       CREATE VIEW inbox AS SELECT body FROM drafts;
       CREATE FUNCTION twice(int) RETURNS int RETURN $1 * 2;
       CREATE FUNCTION twice(notes, VARIADIC text[]) RETURNS int RETURN 2;
       CREATE PROCEDURE tidy(IN a int, OUT b int) LANGUAGE sql AS 'SELECT 1';
       CREATE FUNCTION other() RETURNS int RETURN 0;
       REVOKE ALL ON ALL ROUTINES IN SCHEMA public FROM PUBLIC`,
      "closed",
    );
    const names = ["notes", "inbox", "twice", "tidy"];
    await rig.person("nia", { allow: [allow({ name: names }, "SELECT", "INSERT", "EXECUTE")] });
    const error = await rig.connect("nia", { dbName: "closed" }).catch((failure) => failure);
    expect(error.message).toMatch("lacks the grant option for CONNECT");
    await rig.sql(error.hint.split("run: ")[1]);

    const client = await rig.connect("nia", { dbName: "closed" });
    expect(client.notices).toEqual([]);
    await expectOutcomes(client, {
      "INSERT INTO notes (body) VALUES ('a')": "ok",
      "INSERT INTO inbox VALUES ('a')": "ok",
      "SELECT twice(1), twice(n, 'a') FROM notes n": "ok",
      "CALL tidy(1, NULL)": "ok",
      "SELECT other()": DENIED,
      "TABLE drafts": DENIED,
      "DELETE FROM notes": DENIED,
      "SELECT setval('notes_id_seq', 1)": DENIED,
      "CREATE TEMP TABLE t ()": DENIED,
    });
    expect(rig.parts.logged.lines.at(-1)).toMatchObject({
      fetched: { table: 2, view: 1, procedure: 4 },
      imported: { table: 2, view: 1, procedure: 4 },
      granted: { table: 1, view: 1, procedure: 3 },
    });
    await client.end();
    await rig.expectDisabled("nia");
    expect(
      await rig.sql("SELECT FROM pg_shdepend WHERE refobjid = 'nia'::regrole AND deptype = 'a'"),
    ).toEqual([]);
  });

  it("opens a session with a notice when the rules match no object", async () => {
    await rig.person("void", { allow: [allow({ schema: "nowhere" }, "SELECT")] });
    expect((await rig.connect("void")).notices).toEqual([
      expect.stringContaining("match no object"),
    ]);
    expect(await rig.events("void", "permissions.update")).toMatchObject([
      { permission_summary: [] },
    ]);
  });

  it("imports every kind of table but no catalog, and skips with a notice what it cannot grant", async () => {
    await rig.sql("CREATE DATABASE kinds");
    await rig.sql(
      `GRANT ALL ON SCHEMA public TO owner; CREATE TABLE locked (id int); CREATE EXTENSION dblink;
       CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER far FOREIGN DATA WRAPPER nothing;
       GRANT USAGE ON FOREIGN SERVER far TO owner; SET ROLE owner;
       CREATE TABLE parted (id int) PARTITION BY LIST (id); CREATE TABLE part PARTITION OF parted DEFAULT;
       CREATE FOREIGN TABLE remote (id int) SERVER far; CREATE MATERIALIZED VIEW frozen AS SELECT 1;
       CREATE TABLE bundled (id int); RESET ROLE; ALTER EXTENSION dblink ADD TABLE bundled`,
      "kinds",
    );
    await rig.person("kim", { allow: [allow({ "*": "*" }, "SELECT", "EXECUTE")] });
    const client = await rig.connect("kim", { dbName: "kinds" });
    const { rows } = await client.query(`SELECT relname FROM pg_class
      WHERE relacl::text LIKE '%postern-grants%' AND has_table_privilege(oid, 'SELECT') ORDER BY 1`);
    expect(rows.map((row) => row.relname)).toEqual([
      "bundled",
      "frozen",
      "part",
      "parted",
      "remote",
    ]);
    expect(await outcome(client, "TABLE pg_authid")).toBe(DENIED);

    const fix = `GRANT SELECT ON TABLE "public"."locked" TO "admin" WITH GRANT OPTION;`;
    expect(client.notices).toEqual([
      `skipped "public"."locked": the admin user "admin" lacks the grant option. The owner can run: ${fix}`,
    ]);
    await rig.sql(fix, "kinds");
    const mended = await rig.connect("kim", { dbName: "kinds" });
    expect([mended.notices, await outcome(mended, "TABLE locked")]).toEqual([[], "ok"]);
  });

  it("gives the next connection current grants, and does no work when nothing changed", async () => {
    await rig.own(
      "CREATE SCHEMA flux; CREATE TABLE flux.a_old (id int); CREATE TABLE flux.a_gone (id int)",
    );
    await hide("flux", { column_names: ["pay"] }, "flux");
    await rig.person("flo", {
      ...allBut("flux"),
      allow: [allow({ schema: "flux", name: "a_*" }, "SELECT")],
    });
    const open = await rig.connect("flo");
    await open.query(
      "CREATE TEMP TABLE passing (id serial PRIMARY KEY); CREATE TEMP VIEW glance AS TABLE passing",
    );
    const lines = rig.parts.logged.lines.length;
    await rig.connect("flo");
    expect(rig.parts.logged.lines.length).toBe(lines);

    await rig.own(`DROP TABLE flux.a_gone; ALTER TABLE flux.a_old RENAME TO b_old;
      CREATE TABLE flux.a_new (id int, wage int); CREATE VIEW flux.a_view AS SELECT id FROM flux.a_new`);
    await expectOutcomes(await rig.connect("flo"), {
      "TABLE flux.a_new": "ok",
      "TABLE flux.b_old": DENIED,
    });
    await rig.own("ALTER TABLE flux.a_new RENAME wage TO pay");
    await expectOutcomes(await rig.connect("flo"), {
      "TABLE flux.a_new": DENIED,
      "TABLE flux.a_view": "ok",
    });
    await rig.own("CREATE OR REPLACE VIEW flux.a_view AS SELECT pay AS id FROM flux.a_new");
    await expectOutcomes(await rig.connect("flo"), { "TABLE flux.a_view": DENIED });
    await rig.sql(`GRANT ALL ON flux.b_old TO "${await sharedRoleOf("flo")}"`);
    await expectOutcomes(await rig.connect("flo"), { "TABLE flux.b_old": DENIED });
  });

  it("brings a changed import rule, and in time a new table, to a live session", async () => {
    await rig.own("CREATE SCHEMA live; CREATE TABLE live.staff (name text, pay int)");
    await rig.person("liv", allBut("live", "SELECT"));
    const client = await rig.connect("liv");
    await hide("live", { column_names: ["pay"] }, "live");
    await expect.poll(() => outcome(client, "SELECT pay FROM live.staff")).toBe(DENIED);
    expect(await outcome(client, "SELECT name FROM live.staff")).toBe("ok");
    await expect
      .poll(async () =>
        (await rig.events("liv", "update")).map((each) => each.affected_object_counts),
      )
      .toEqual([{ table: 1 }, { column: 1 }]);

    const watchful = await rig.startProxy({ follow: 20 });
    await watchful.connect("liv");
    await rig.own("CREATE TABLE live.fresh (id int)");
    await expect.poll(() => outcome(client, "TABLE live.fresh")).toBe("ok");
    await watchful.stop();
  });

  it("carries a denied table to what shows its rows, and not to its siblings", async () => {
    await rig.own(`CREATE SCHEMA sales; SET search_path = sales;
      CREATE TABLE deals (region int, year int) PARTITION BY LIST (region);
      CREATE TABLE deals_eu PARTITION OF deals FOR VALUES IN (1) PARTITION BY LIST (year);
      CREATE TABLE deals_eu_all PARTITION OF deals_eu DEFAULT; CREATE TABLE deals_us PARTITION OF deals DEFAULT;
      CREATE VIEW tally AS SELECT count(*) FROM deals; CREATE VIEW us AS TABLE deals_us`);
    await hide("sales", { table_names: ["deals_eu"] }, "sales");
    await rig.person("sal", allBut("sales", "SELECT"));
    await expectOutcomes(await rig.connect("sal"), {
      "TABLE sales.deals_eu": DENIED,
      "TABLE sales.deals_eu_all": DENIED,
      "TABLE sales.deals": DENIED,
      "TABLE sales.tally": DENIED,
      "TABLE sales.deals_us": "ok",
      "TABLE sales.us": "ok",
    });
  });

  it("lets no rights outlive the session through SET ROLE and a view", async () => {
    await rig.own(
      "CREATE SCHEMA vault; CREATE TABLE vault.gold (id int); CREATE SCHEMA yard; GRANT ALL ON SCHEMA yard TO PUBLIC",
    );
    for (const name of ["mal", "peer"]) await rig.person(name, allBut("vault", "SELECT"));
    await rig.person("fence");
    const [mal, peer, fence] = [
      await rig.connect("mal"),
      await rig.connect("peer"),
      await rig.connect("fence"),
    ];
    const became = await outcome(mal, `SET ROLE "${await sharedRoleOf("mal")}"`);
    expect(became).toBe(setup.version === 15 ? "ok" : DENIED);
    await mal.query(`CREATE VIEW yard.window AS TABLE vault.gold; GRANT SELECT ON yard.window TO PUBLIC;
      CREATE TABLE yard.notes AS SELECT 1 AS id`);
    expect(await outcome(fence, "TABLE yard.window")).toBe("ok");

    await mal.end();
    await expect.poll(() => outcome(fence, "TABLE yard.window")).toBe(DENIED);
    expect(await outcome(peer, "TABLE vault.gold")).toBe("ok");
    expect(await rig.sql("TABLE yard.notes")).toEqual([{ id: 1 }]);
    await expect.poll(async () => (await rig.account("peer")).roles).toHaveLength(2);
    await peer.end();
    await rig.expectDisabled("peer");
  });

  it("ends a session whose db_permissions change, and takes the new ones at once", async () => {
    await rig.own("CREATE SCHEMA move; CREATE TABLE move.a (id int); CREATE TABLE move.b (id int)");
    await rig.person("mo", { allow: [allow({ schema: "move", name: "a" }, "SELECT")] });
    const before = await rig.connect("mo");
    await rig.person("mo", { allow: [allow({ schema: "move", name: "b" }, "SELECT")] });
    await expectOutcomes(await rig.connect("mo"), { "TABLE move.a": DENIED, "TABLE move.b": "ok" });
    expect(await outcome(before, "SELECT")).toBe("closed");
  });

  it("takes a right away although a person keeps the table locked", async () => {
    await rig.own(
      "CREATE SCHEMA held; CREATE TABLE held.busy (id int); CREATE TABLE held.calm (id int)",
    );
    for (const name of ["locker", "bystander"])
      await rig.person(name, allBut("held", "SELECT", "TRUNCATE"));
    const locker = await rig.connect("locker");
    const proxies = [await rig.startProxy({ follow: 100 }), await rig.startProxy({ follow: 100 })];
    const sessions = await Promise.all(proxies.map((each) => each.connect("bystander")));
    await locker.query("BEGIN; TRUNCATE held.busy");
    await hide("held", { table_names: ["busy"] }, "held");
    const check = "SELECT has_table_privilege('bystander', 'held.busy', 'SELECT') AS reads";
    await expect.poll(() => rig.sql(check)).toEqual([{ reads: false }]);

    // On 15 they could be holding the old role through SET ROLE, so their sessions end.
    for (const session of sessions) {
      if (setup.version === 15)
        expect(await session.farewell).toMatch("keeps it from being revoked");
      else await expect.poll(() => outcome(session, "TABLE held.calm")).toBe("ok");
    }
    await Promise.all(proxies.map((each) => each.stop()));

    const migration = await rig.postgres.connect();
    await outcome(locker, "ROLLBACK");
    await migration.query("BEGIN; ALTER TABLE held.busy ADD extra int");
    await rig.person("newcomer", { allow: [allow({ schema: "held" }, "SELECT")] });
    const newcomer = await rig.connect("newcomer");
    expect(newcomer.notices).toEqual([expect.stringContaining('skipped "held"."busy": locked')]);
    expect(await outcome(newcomer, "TABLE held.calm")).toBe("ok");
    await migration.query("COMMIT");
    await migration.end();
    expect(await outcome(await rig.connect("newcomer"), "TABLE held.busy")).toBe("ok");
  });

  it("does not run a database owner's functions, whatever search_path they set", async () => {
    await rig.sql("CREATE DATABASE trap");
    await rig.own(
      `CREATE SCHEMA bait; CREATE TABLE bait.t (id int); GRANT USAGE ON SCHEMA bait TO PUBLIC;
       CREATE FUNCTION bait.current_database() RETURNS name LANGUAGE plpgsql AS $$ BEGIN RAISE 'called'; END $$;
       CREATE VIEW bait.pg_roles AS SELECT bait.current_database()`,
      "trap",
    );
    await rig.sql(`ALTER DATABASE trap SET search_path = bait, pg_catalog; ALTER DATABASE trap SET role = owner;
      ALTER DATABASE trap SET standard_conforming_strings = off; ALTER DATABASE trap SET default_transaction_read_only = on`);
    await rig.person("tra\\'p", { allow: [allow({ name: "t" }, "SELECT")] });
    expect(await outcome(await rig.connect("tra\\'p", { dbName: "trap" }), "TABLE t")).toBe("ok");
  });

  async function expectNarrowingInPlace(schema: string) {
    await rig.person(schema, allBut(schema, "SELECT", "INSERT"));
    await hide(schema, { table_names: ["u"] }, schema);
    const client = await rig.connect(schema);
    await expectOutcomes(client, { "TABLE t": "ok", "TABLE u": DENIED });
    const role = `SELECT '${await sharedRoleOf(schema)}'::regrole::oid`;
    const before = await rig.sql(role);

    await hide(schema, { column_names: ["pay"] }, schema);
    await expect.poll(() => outcome(client, "TABLE t")).toBe(DENIED);
    await expectOutcomes(client, {
      "INSERT INTO t DEFAULT VALUES RETURNING id": "ok",
      "TABLE u": "ok",
    });
    expect(await rig.sql(role)).toEqual(before);
    await client.end();
    await rig.expectDisabled(schema);
  }

  it("works with nothing but grant options", async () => {
    await rig.sql(`CREATE SCHEMA lent ${TWO_TABLES};
      GRANT USAGE ON SCHEMA lent TO admin WITH GRANT OPTION; GRANT USAGE ON lent.t_id_seq TO admin WITH GRANT OPTION;
      GRANT SELECT, INSERT ON lent.t, lent.u TO admin WITH GRANT OPTION`);
    await expectNarrowingInPlace("lent");
  });

  it("does not leave its grants in a database that was copied from another", async () => {
    await rig.sql("CREATE DATABASE original");
    await rig.own("CREATE SCHEMA kept; CREATE TABLE kept.t (id int)", "original");
    await rig.person("cop", { allow: [allow({ database: "original" }, "SELECT")] });
    await (await rig.connect("cop", { dbName: "original" })).end();
    await rig.expectDisabled("cop");
    await rig.sql(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'original'",
    );
    await rig.sql("CREATE DATABASE copy TEMPLATE original");
    expect(await outcome(await rig.connect("cop", { dbName: "original" }), "TABLE kept.t")).toBe(
      "ok",
    );
    expect(await outcome(await rig.connect("cop", { dbName: "copy" }), "TABLE kept.t")).toBe(
      DENIED,
    );
  });

  it("records the default import rule when a start brings it back", async () => {
    const remove = rig.parts.registry.list("db_object_import_rule").map(idOf);
    await setResources(rig.parts, { remove });
    await (await rig.startProxy()).stop();
    expect(await rig.parts.events()).toContainEqual(
      expect.objectContaining({ event: "resource.create", name: "import_all_objects" }),
    );
  });

  it("drops a shared role that no one uses, and keeps one in use", async () => {
    await rig.own("CREATE SCHEMA idle; CREATE TABLE idle.t (id int, pay int)");
    await hide("idle", { column_names: ["pay"] }, "idle");
    await rig.person("gone", allBut("idle", "SELECT"));
    await rig.person("here", allBut("idle", "SELECT", "DELETE"));
    await (await rig.connect("gone")).end();
    const client = await rig.connect("here");

    const sweeper = await rig.startProxy({ follow: 20, reconcile: 0, unusedRole: 0 });
    const roles = "SELECT rolname FROM pg_roles WHERE rolname LIKE 'postern-grants-%'";
    await expect.poll(() => rig.sql(roles)).toEqual([{ rolname: await sharedRoleOf("here") }]);
    const retired = "SELECT FROM pg_roles WHERE rolname LIKE 'postern-retired-%'";
    // On 15, the one that owns a table stays.
    await expect.poll(() => rig.sql(retired)).toHaveLength(setup.version === 15 ? 1 : 0);
    await sweeper.stop();
    for (const each of [client, await rig.connect("gone")]) {
      expect(await outcome(each, "SELECT id FROM idle.t")).toBe("ok");
    }
  });

  it("works with a superuser", async () => {
    await rig.sql(`CREATE SCHEMA mighty ${TWO_TABLES}; ALTER ROLE admin SUPERUSER`);
    await expectNarrowingInPlace("mighty");
  });

  it("says that provisioning needs the primary", async () => {
    await rig.person("rep", allBut("idle", "SELECT"));
    await rig.person("rep2");
    const [{ data_directory }] = await rig.sql("SHOW data_directory");
    await rig.sql(`COPY (SELECT WHERE false) TO '${data_directory}/standby.signal'`);
    await rig.postgres.restart();
    for (const name of ["rep", "rep2"]) {
      await expect(rig.connect(name)).rejects.toThrow(
        "main is a read replica, and provisioning needs the primary",
      );
    }
  });
});
