// What depends on how each version of PostgreSQL stores views, rules, defaults and generated columns.
import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { readCatalog } from "../../src/provision/catalog/read.js";
import { checkDatabase } from "../../src/provision/check/check.js";
import { listObjects } from "../../src/provision/explain/objects.js";
import { asFirstReleaseSaw } from "../../src/provision/model/first-release.js";
import { outcome } from "../support/queries.js";
import { allow, deny, importRule } from "../support/resources.js";
import { describeOn, expectOutcomes, startRig, type Rig } from "./rig.js";

const DENIED = "42501";
const WRITES = ["INSERT", "UPDATE", "DELETE"];
const ALL = ["SELECT", ...WRITES, "TRUNCATE", "REFERENCES", "TRIGGER"];

describeOn([{ version: 18 }, { version: 15 }, { version: 14 }], "the catalog", (setup) => {
  let rig: Rig;
  const label = (schema: string, secret: string, match: object) =>
    rig.parts.create(
      importRule(`${schema}-${secret}`, [
        { match, scope: { schema_names: [schema] }, add_labels: { secret } },
      ]),
    );
  const asAdmin = (work) => rig.provisioner.asAdmin(rig.parts.registry.get("db", "main"), work);
  const isAtLeast = async (major: number) =>
    (await rig.sql("SHOW server_version_num"))[0].server_version_num >= major * 10_000;

  beforeAll(async () => {
    rig = await startRig(setup);
  });
  afterEach(() => rig.disconnectAll());
  afterAll(() => rig.stop());

  it("carries a denied column to partitions, children, views and generated columns", async () => {
    await rig.own(`CREATE SCHEMA hr; SET search_path = hr;
      CREATE TABLE staff (id int, salary int, bonus int GENERATED ALWAYS AS (salary / 10) STORED) PARTITION BY LIST (id);
      CREATE TABLE staff_1 (salary int, id int, bonus int GENERATED ALWAYS AS (salary / 10) STORED);
      ALTER TABLE staff ATTACH PARTITION staff_1 DEFAULT;
      CREATE TABLE temps (id int, salary int); CREATE TABLE interns (school text) INHERITS (temps);
      CREATE TABLE teams (id int, "odd (name} :x" text);
      CREATE VIEW renamed AS SELECT id, salary + 1 AS ":relid", "odd (name} :x" FROM staff JOIN teams USING (id);
      CREATE VIEW stacked AS SELECT id, ":relid" AS pay FROM renamed;
      CREATE VIEW of_child AS TABLE interns;
      CREATE VIEW harmless AS SELECT id FROM staff WHERE id IN (SELECT id FROM teams);
      CREATE VIEW filtered AS SELECT id FROM staff WHERE salary > 100;
      CREATE VIEW ranked AS SELECT id, salary FROM staff ORDER BY 2;
      CREATE VIEW grouped AS SELECT count(*) AS id, salary FROM staff GROUP BY salary;
      CREATE VIEW summed AS SELECT id, sum(salary) AS total FROM staff GROUP BY id;
      CREATE VIEW whole AS SELECT id, to_jsonb(s) AS everything FROM staff s;
      CREATE VIEW whole_join AS SELECT id, j::text AS everything FROM (temps JOIN teams USING (id)) j;
      CREATE VIEW matched AS SELECT s.id FROM staff s FULL JOIN temps USING (salary);
      CREATE VIEW nested AS SELECT id FROM (SELECT salary AS id FROM staff UNION SELECT 1) inner_query;
      CREATE VIEW lateral_use AS SELECT n AS id, salary FROM staff, generate_series(1, salary) n;
      CREATE VIEW multiplied AS SELECT id, generate_series(1, salary) FROM staff;
      CREATE MATERIALIZED VIEW copied AS SELECT id, salary FROM staff`);
    await label("hr", "yes", { table_names: ["staff", "temps"], column_names: ["salary"] });
    await rig.person("hal", {
      allow: [allow({ schema: "hr" }, ...ALL)],
      deny: [deny({ secret: "yes" }, "*")],
    });
    const client = await rig.connect("hal");
    const { rows } = await client.query(`SELECT relname,
        ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0
              AND has_column_privilege(c.oid, attnum, 'SELECT') ORDER BY attnum) AS readable
      FROM pg_class c WHERE relnamespace = 'hr'::regnamespace`);
    expect(Object.fromEntries(rows.map((row) => [row.relname, row.readable]))).toEqual({
      ...{ staff: ["id"], staff_1: ["id"], temps: ["id"], interns: ["id", "school"] },
      ...{ teams: ["id", "odd (name} :x"], renamed: ["id", "odd (name} :x"], stacked: ["id"] },
      ...{ of_child: ["id", "school"], harmless: ["id"], summed: ["id"], copied: ["id"] },
      ...{ whole: ["id"], whole_join: ["id"], filtered: [], ranked: [], grouped: [] },
      ...{ matched: [], nested: [], lateral_use: [], multiplied: [] },
    });
    const trigger =
      "BEFORE UPDATE ON hr.$ FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()";
    await expectOutcomes(client, {
      "UPDATE hr.staff SET id = 2": "ok",
      "UPDATE hr.interns SET salary = 2": DENIED,
      "UPDATE hr.of_child SET salary = 2": DENIED,
      "DELETE FROM hr.staff WHERE salary > 1": DENIED,
      "DELETE FROM hr.staff": "ok",
      [`CREATE TRIGGER spy ${trigger.replace("$", "staff_1")}`]: DENIED,
      [`CREATE TRIGGER spy ${trigger.replace("$", "teams")}`]: "ok",
    });
  });

  it("carries a denied column to virtual columns and to views that run as their reader", async () => {
    const kind = (await isAtLeast(18)) ? "VIRTUAL" : "STORED";
    const options = (await isAtLeast(15)) ? "WITH (security_invoker)" : "";
    await rig.own(`CREATE SCHEMA late; SET search_path = late;
      CREATE TABLE staff (id int, salary int, bonus int GENERATED ALWAYS AS (salary / 10) ${kind},
        badge int GENERATED ALWAYS AS (id + 1) ${kind});
      CREATE VIEW bonuses AS SELECT id, bonus FROM staff;
      CREATE VIEW bands AS SELECT count(*) FROM staff GROUP BY ROLLUP (bonus / 10);
      CREATE VIEW badges ${options} AS SELECT badge FROM staff`);
    await label("late", "yes", { column_names: ["salary"] });
    await rig.person("lea", {
      allow: [allow({ schema: "late" }, "SELECT")],
      deny: [deny({ secret: "yes" }, "*")],
    });
    await expectOutcomes(await rig.connect("lea"), {
      "SELECT id, badge FROM late.staff": "ok",
      "SELECT bonus FROM late.staff": DENIED,
      "SELECT id FROM late.bonuses": "ok",
      "SELECT bonus FROM late.bonuses": DENIED,
      "TABLE late.bands": DENIED,
      "TABLE late.badges": "ok",
    });

    // Such as MAINTAIN, which postern never grants.
    const role = (await rig.account("lea")).roles.at(-1);
    await rig.own(`GRANT ALL ON late.badges TO "${role}"`);
    await rig.connect("lea");
    expect(
      await rig.sql(`SELECT privilege_type FROM pg_class, aclexplode(relacl)
        WHERE relname = 'badges' AND grantee = '"${role}"'::regrole`),
    ).toEqual([{ privilege_type: "SELECT" }]);
  });

  it("withholds the permission that sets off a rule which does what is denied", async () => {
    const onView = (name: string, rule: string) =>
      `CREATE VIEW ${name} AS SELECT id, name, 0 AS salary FROM staff; CREATE RULE r AS ${rule.replace("$", name)};`;
    const onTable = (name: string, rule: string) =>
      `CREATE TABLE ${name} (id int, name text, salary int); CREATE RULE r AS ${rule.replace("$", name)};`;
    const rename = "DO INSTEAD UPDATE staff SET name = new.name WHERE id = old.id";
    await rig.own(`CREATE SCHEMA ruled; SET search_path = ruled;
      CREATE TABLE staff (id int, name text, salary int); INSERT INTO staff VALUES (1, 'ann', 900);
      CREATE TABLE log (entry text); CREATE TABLE ledger (id int); CREATE TABLE grades (id int, grade int);
      ${onView("returns", `ON UPDATE TO $ ${rename} RETURNING staff.*`)}
      ${onView("renames", `ON UPDATE TO $ ${rename} RETURNING id, name, 0`)}
      ${onView("adds", "ON INSERT TO $ DO INSTEAD INSERT INTO staff (id) VALUES (new.id) RETURNING *")}
      ${onView("probes", "ON DELETE TO $ DO INSTEAD DELETE FROM staff WHERE salary > old.id")}
      ${onTable("copies_old", "ON UPDATE TO $ DO ALSO INSERT INTO log VALUES (old.salary)")}
      ${onTable("copies_new", "ON UPDATE TO $ DO ALSO INSERT INTO log SELECT new.salary")}
      ${onTable("copies_row", "ON DELETE TO $ DO ALSO INSERT INTO log VALUES (to_jsonb(old))")}
      ${onTable("copies_id", "ON UPDATE TO $ DO ALSO INSERT INTO log VALUES (old.id)")}
      ${onTable("given", "ON INSERT TO $ WHERE new.salary > 0 DO ALSO (INSERT INTO log VALUES (new.salary); INSERT INTO log SELECT new::text)")}
      ${onTable("aliased", "ON INSERT TO $ DO ALSO SELECT (SELECT max(new.salary) FROM log old, aliased new)")}
      ${onTable("guarded", "ON DELETE TO $ WHERE old.salary > 100 DO INSTEAD NOTHING")}
      ${onTable("guarded_deep", "ON DELETE TO $ WHERE EXISTS (SELECT FROM grades WHERE grade = old.salary) DO INSTEAD NOTHING")}
      ${onTable("guarded_far", "ON INSERT TO $ WHERE new.id < (SELECT max(salary) FROM staff) DO INSTEAD NOTHING")}
      ${onTable("guarded_fairly", "ON DELETE TO $ WHERE EXISTS (SELECT FROM (VALUES (1, 2, 3)) v (a, b, c) WHERE c = old.id) DO INSTEAD NOTHING")}
      ${onTable("books", "ON UPDATE TO $ DO ALSO INSERT INTO ledger VALUES (1)")}
      ${onTable("unbooks", "ON INSERT TO $ DO ALSO DELETE FROM ledger")}
      ${onTable("grades_up", "ON INSERT TO $ DO ALSO UPDATE grades SET grade = 1")}
      ${onTable("renumbers", "ON INSERT TO $ DO ALSO UPDATE grades SET id = grade")}
      CREATE VIEW over_returns AS TABLE returns;
      ${onTable("chained", "ON DELETE TO $ DO ALSO UPDATE over_returns SET name = 'x'")}
      ${onTable("disabled", "ON DELETE TO $ DO ALSO TABLE staff")} ALTER TABLE disabled DISABLE RULE r;
      CREATE TABLE elder (id int); ALTER TABLE books INHERIT elder; CREATE TABLE younger () INHERITS (books);
      CREATE VIEW plain AS TABLE staff`);
    await label("ruled", "unread", { column_names: ["salary"] });
    await label("ruled", "unwritten", { table_names: ["ledger"] });
    await label("ruled", "fixed", { column_names: ["grade"] });
    await rig.person("ru", {
      allow: [allow({ schema: "ruled" }, ...ALL)],
      deny: [
        deny({ secret: "unread" }, "SELECT"),
        deny({ secret: ["unwritten", "fixed"] }, ...WRITES),
      ],
    });
    const client = await rig.connect("ru");
    await expectOutcomes(client, {
      "UPDATE ruled.returns SET name = 'x' RETURNING salary": DENIED,
      "UPDATE ruled.over_returns SET name = 'x' RETURNING salary": DENIED,
      "UPDATE ruled.renames SET name = 'x' RETURNING salary": "ok",
      "UPDATE ruled.plain SET name = 'x' RETURNING salary": DENIED,
      "UPDATE ruled.plain SET name = 'x' RETURNING id": "ok",
    });
    const { rows } = await client.query(
      `SELECT relname || ' ' || permission AS withheld FROM pg_class, unnest($1::text[]) permission
       WHERE relnamespace = 'ruled'::regnamespace AND NOT CASE permission
         WHEN 'DELETE' THEN has_table_privilege(oid, permission)
         ELSE has_any_column_privilege(oid, permission) END`,
      [["SELECT", ...WRITES]],
    );
    expect(rows.map((row) => row.withheld).sort()).toEqual(
      [
        ...["returns UPDATE", "over_returns UPDATE", "adds INSERT", "probes DELETE"],
        ...["copies_old UPDATE", "copies_new UPDATE", "copies_row DELETE", "aliased INSERT"],
        ...["guarded DELETE", "guarded_deep DELETE", "guarded_far INSERT", "chained DELETE"],
        ...["books UPDATE", "unbooks INSERT", "grades_up INSERT"],
        ...WRITES.map((permission) => `ledger ${permission}`),
      ].sort(),
    );

    await rig.own(`ALTER TABLE ruled.disabled ENABLE RULE r;
      CREATE RULE r AS ON UPDATE TO ruled.grades DO ALSO DELETE FROM ruled.ledger;
      CREATE RULE s AS ON INSERT TO ruled.grades DO ALSO DELETE FROM ruled.ledger`);
    await expectOutcomes(await rig.connect("ru"), {
      "DELETE FROM ruled.disabled": DENIED,
      "UPDATE ruled.grades SET id = 1": DENIED,
      "CREATE TRIGGER t BEFORE UPDATE ON ruled.grades FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()":
        DENIED,
    });
  });

  it("can leave out what the first release did not see", async () => {
    const catalog = await asAdmin((server) =>
      server.inDatabase("postgres", (each) => each.snapshot(() => readCatalog(each, true))),
    );
    const facts = ({ objects }) => ({
      hasRules: objects.some((each) => each.rules?.length > 0),
      hasInputs: objects
        .flatMap((each) => each.columns ?? [])
        .some((each) => each.generatedFrom.length + each.generatedFromOn14.length > 0),
    });
    const seen = asFirstReleaseSaw(catalog);
    expect(facts(catalog)).toEqual({ hasRules: true, hasInputs: true });
    expect(facts(seen)).toEqual({ hasRules: false, hasInputs: await isAtLeast(15) });
    expect(seen.objects).toEqual(expect.arrayContaining([...seen.relations.values()]));
    expect(asFirstReleaseSaw(seen)).toBe(seen);
  });

  it("grants the sequences that a write draws from, and no others", async () => {
    const names = "far nested viewed named reset kept unused later retyped".split(" ");
    await rig.own(`CREATE SCHEMA counters; CREATE SCHEMA fed; SET search_path = fed, counters;
      ${names.map((name) => `CREATE SEQUENCE counters.${name};`).join("")}
      CREATE DOMAIN counters.ticket AS int DEFAULT nextval('far'); CREATE TABLE tickets (id ticket, n int);
      CREATE DOMAIN inner_id AS int DEFAULT nextval('nested'); CREATE DOMAIN outer_id AS inner_id;
      CREATE TABLE nests (id outer_id);
      CREATE DOMAIN idle AS int DEFAULT nextval('unused'); CREATE TABLE overridden (id idle DEFAULT 1);
      CREATE TABLE counters.base (id int); CREATE VIEW front AS TABLE base;
      ALTER VIEW front ALTER id SET DEFAULT nextval('viewed');
      CREATE TABLE counters.parted (id serial, n int) PARTITION BY LIST (n);
      CREATE TABLE part PARTITION OF parted DEFAULT;
      CREATE TABLE counters.log (id serial, n int); CREATE TABLE counters.logged (n int);
      CREATE RULE r AS ON DELETE TO logged DO ALSO INSERT INTO log (n) VALUES (nextval('named'));
      CREATE VIEW over_logged AS TABLE logged; INSERT INTO logged VALUES (1);
      CREATE TABLE counters.edited (a int DEFAULT nextval('reset'), b int DEFAULT nextval('kept'));
      INSERT INTO edited DEFAULT VALUES;
      CREATE DOMAIN bare AS int; CREATE TABLE altered (id bare);
      CREATE DOMAIN spare AS int DEFAULT nextval('retyped'); CREATE TABLE changed (id int)`);
    await label("counters", "yes", { column_names: ["b"] });
    await rig.person("fay", {
      allow: [allow({ schema: "fed" }, "INSERT", "DELETE"), allow({ name: "edited" }, "UPDATE")],
      deny: [deny({ secret: "yes" }, "*")],
    });
    await expectOutcomes(await rig.connect("fay"), {
      "INSERT INTO fed.tickets (n) VALUES (1)": "ok",
      "INSERT INTO fed.nests DEFAULT VALUES": "ok",
      "INSERT INTO fed.front DEFAULT VALUES": "ok",
      "INSERT INTO fed.part (n) VALUES (1)": "ok",
      "DELETE FROM fed.over_logged": "ok",
      "UPDATE counters.edited SET a = DEFAULT": "ok",
      "SELECT nextval('counters.kept')": DENIED,
      "SELECT nextval('counters.unused')": DENIED,
      "SELECT nextval('counters.retyped')": DENIED,
    });
    const after = async (change: string, sql: string) => {
      await rig.own(change);
      return outcome(await rig.connect("fay"), sql);
    };
    const setDefault = "ALTER DOMAIN fed.bare SET DEFAULT nextval('counters.later')";
    expect([
      await after(setDefault, "INSERT INTO fed.altered DEFAULT VALUES"),
      await after("ALTER DOMAIN fed.bare DROP DEFAULT", "SELECT nextval('counters.later')"),
      await after(
        "ALTER TABLE fed.changed ALTER id TYPE fed.spare",
        "INSERT INTO fed.changed DEFAULT VALUES",
      ),
    ]).toEqual(["ok", DENIED, "ok"]);
  });

  if (setup.version !== 18) return;
  // CI has no such server, so a database of this one claims to be it.
  it.each([
    {
      major: 13,
      check: "login",
      rolesWork: false,
      message: "PostgreSQL 13, and an admin_user needs 14",
    },
    { major: 19, check: "rights", rolesWork: true, message: "PostgreSQL 19, and this postern can" },
  ])("refuses PostgreSQL $major by name", async ({ major, check, rolesWork, message }) => {
    const dbName = `v${major}`;
    await rig.sql(`CREATE DATABASE ${dbName}`);
    await rig.sql(
      `ALTER FUNCTION current_setting(text) RENAME TO true_setting;
       CREATE FUNCTION pg_catalog.current_setting(text) RETURNS text
       RETURN CASE $1 WHEN 'server_version_num' THEN '${major}0001' ELSE true_setting($1) END`,
      dbName,
    );
    await rig.person("vic", { allow: [allow({ "*": "*" }, "SELECT")] });
    await rig.person("val");
    await expect(rig.connect("vic", { dbName })).rejects.toThrow(message);
    const withoutGrants = rig.connect("val", { dbName });
    if (rolesWork) await withoutGrants;
    else await expect(withoutGrants).rejects.toThrow(message);

    const view = rig.parts.registry;
    await expect(asAdmin((server) => listObjects(server, view, dbName))).rejects.toThrow(message);
    const parts = { view, provisioner: rig.provisioner, upstreams: rig.upstreams };
    expect(await checkDatabase(parts, view.get("db", "main"), dbName)).toContainEqual({
      check,
      status: "failed",
      message: expect.stringContaining(message),
    });
  });
});
