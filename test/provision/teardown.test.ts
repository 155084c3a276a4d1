// What an account gains while its person is connected. `rig.sql` plays the DBA.
import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { checkAccounts } from "../../src/provision/check/accounts.js";
import { outcome } from "../support/queries.js";
import { setResources } from "../support/registry.js";
import { allow, ANYTHING, role, user } from "../support/resources.js";
import { describeOn, quoted, startRig, type Rig, type Setup } from "./rig.js";

const settings = { max_prepared_transactions: "5" };
const SETUPS: Setup[] = [
  { version: 18, settings },
  { version: 15, settings, login: "password" },
  { version: 14, settings },
];
const MARKER = "postern-auto-user";
const LENT = { dbRoles: ["owner"] };

describeOn(SETUPS, "teardown", (setup) => {
  const { version } = setup;
  /** For what does not depend on PostgreSQL's version. */
  const once = version === 18 ? it : () => undefined;
  let rig: Rig;
  beforeAll(async () => {
    rig = await startRig(setup);
    await rig.sql("CREATE DATABASE second OWNER owner TEMPLATE template0 ENCODING 'LATIN1'");
    await rig.sql(`GRANT owner TO admin WITH ADMIN OPTION; GRANT ALL ON SCHEMA public TO owner;
      CREATE ROLE clerk ADMIN admin; CREATE TABLE vault (id int)`);
    await rig.own("CREATE TABLE wages (id int, pay int); CREATE TABLE news (id int, body text)");
    await rig.own(`CREATE TABLE "größe" (id int); CREATE EXTENSION pg_trgm`, "second");
    await rig.parts.create(role("any", { allow: ANYTHING }), user("roamer", ["any"]));
  });
  afterEach(() => rig.disconnectAll());
  afterAll(() => rig.stop());

  const teardowns = (name: string) => rig.events(name, "deactivate");
  const revoked = async (name: string) =>
    (await rig.events(name, "revoke")).flatMap((each) => each.revoked).sort();
  const holds = async (condition: string) => (await rig.sql(`SELECT ${condition} AS it`))[0].it;
  const mayRead = (name: string, table: string) =>
    holds(`has_table_privilege('${name}', '${table}', 'SELECT')`);

  /** Returns the event of the teardown. */
  async function leave(name: string) {
    const before = (await teardowns(name)).length;
    await rig.disconnectAll();
    const next = async () => (await teardowns(name))[before];
    await expect.poll(next, { interval: 10 }).toBeDefined();
    return next();
  }

  async function visit(name: string, sql: string, dbName?: string) {
    await (await rig.connect(name, { dbName })).query(sql);
    return leave(name);
  }

  async function findings(name: string) {
    const database = rig.parts.registry.get("db", "main");
    const all = await rig.provisioner.asAdmin(database, (each) => checkAccounts(each, undefined));
    return all.filter(({ message }) => message.includes(quoted(name)));
  }

  /** Runs what `db check` says, and expects that to be enough. */
  async function mend(name: string) {
    const [{ status, fix }] = await findings(name);
    expect(status).toBe("failed");
    let dbName = "postgres";
    for (const line of fix.split("\n")) {
      if (line.startsWith("--")) dbName = /"(.*)"/.exec(line)?.[1] ?? "postgres";
      else await rig.sql(line, dbName);
    }
    expect((await findings(name)).filter((each) => each.status === "failed")).toEqual([]);
  }

  async function reconcile(name: string) {
    const proxy = await rig.startProxy();
    const note = `shobj_description('${name}'::regrole, 'pg_authid')`;
    await expect.poll(() => holds(note), { interval: 10 }).not.toMatch("pending");
    await proxy.stop();
  }

  it("hands back what the account took over, and leaves it what it made", async () => {
    await rig.own(`CREATE SCHEMA loot; CREATE TABLE loot.pay (id serial); CREATE TABLE plain (id int);
      CREATE FUNCTION loot.total(int) RETURNS int RETURN 1; CREATE DOMAIN loot.sum AS int`);
    const ownerOf = (table: string) =>
      holds(`(SELECT relowner::regrole::text FROM pg_class WHERE oid = '${table}'::regclass)`);
    await rig.person("tia", LENT);
    await visit("tia", "CREATE TABLE loot.mine (id int)");
    const targets = [
      "DOMAIN loot.sum",
      "FUNCTION loot.total",
      "TABLE loot.pay",
      "TABLE plain",
      "SCHEMA loot",
    ];
    const taking = (all: string[]) =>
      all.map((each) => `ALTER ${each} OWNER TO current_user;`).join("");
    expect((await visit("tia", taking(targets))).error).toBeUndefined();
    expect(await revoked("tia")).toHaveLength(targets.length + 1);
    const tables = ["loot.pay", "plain", "loot.mine"];
    expect(await Promise.all(tables.map(ownerOf))).toEqual(["owner", "owner", "tia"]);

    // With two lent roles and a schema of neither, postern does not guess.
    await rig.sql("ALTER SCHEMA loot OWNER TO postgres; GRANT ALL ON SCHEMA loot TO owner");
    await rig.person("tom", { dbRoles: ["owner", "clerk"] });
    const { success, error } = await visit("tom", taking(["TABLE loot.pay"]));
    expect([success, error]).toEqual([
      false,
      expect.stringContaining("ALTER TABLE loot.pay OWNER TO EARLIER_OWNER"),
    ]);
    expect(await findings("tom")).toMatchObject([{ status: "failed" }]);
    await rig.sql("DROP SCHEMA loot CASCADE");
    await rig.connect("tom");
  });

  it("leaves a shared role nothing that came by an owner's account, a default or a membership", async () => {
    await rig.own("CREATE TABLE cards (id int)");
    await rig.person("una", { allow: [allow({ name: "cards" }, "SELECT")] });
    const reads = async (table: string) => outcome(await rig.connect("una"), `TABLE ${table}`);
    expect(await reads("cards")).toBe("ok");
    const shared = async () => (await rig.account("una")).roles.find((each) => each !== MARKER);
    const name = quoted(await shared());
    const oid = await holds(`'${name}'::regrole::oid`);

    await rig.person("rex");
    await visit("rex", "SELECT");
    await rig.sql(
      `ALTER TABLE cards OWNER TO rex; ALTER DEFAULT PRIVILEGES FOR ROLE owner GRANT SELECT ON TABLES TO ${name}`,
    );
    expect(await reads("cards")).toBe("42501");
    expect(
      await holds(
        `(SELECT count(*)::int FROM pg_default_acl) = 0 AND '${name}'::regrole::oid = ${oid}`,
      ),
    ).toBe(true);

    await rig.sql(`GRANT owner TO ${name}`);
    expect(await reads("wages")).toBe("42501");
    await rig.sql("DROP TABLE cards");
  });

  it("revokes every kind of grant, in every database, and then drops the account", async () => {
    await rig.sql(`CREATE FOREIGN DATA WRAPPER plain; CREATE SERVER far FOREIGN DATA WRAPPER plain;
      ALTER SERVER far OWNER TO owner; GRANT USAGE ON FOREIGN DATA WRAPPER plain TO clerk WITH GRANT OPTION;
      GRANT USAGE ON LANGUAGE sql TO clerk WITH GRANT OPTION;
      GRANT CREATE ON TABLESPACE pg_default TO clerk WITH GRANT OPTION;
      GRANT SELECT ON vault TO clerk WITH GRANT OPTION`);
    await rig.own(`CREATE SCHEMA hr; CREATE SEQUENCE hr.ids; CREATE TYPE hr.mood AS ENUM ();
      CREATE PROCEDURE hr.raise(int) LANGUAGE sql AS ''; SELECT lo_create(7);
      CREATE POLICY staff ON wages TO clerk USING (true)`);
    await rig.person("zoë", { mode: "best_effort_drop", dbRoles: ["owner", "clerk"] });
    const rights = [
      "SELECT ON TABLE public.wages",
      "SELECT ON TABLE public.vault",
      "UPDATE (body) ON TABLE public.news",
      "USAGE ON SEQUENCE hr.ids",
      "EXECUTE ON ROUTINE hr.raise(integer)",
      "CREATE ON SCHEMA hr",
      "USAGE ON TYPE hr.mood",
      "SELECT ON LARGE OBJECT 7",
      "USAGE ON FOREIGN SERVER far",
      "USAGE ON FOREIGN DATA WRAPPER plain",
      "USAGE ON LANGUAGE sql",
    ];
    const serverWide = ["CREATE ON DATABASE second", "CREATE ON TABLESPACE pg_default"];
    if (version >= 15) {
      await rig.sql("GRANT SET ON PARAMETER session_replication_role TO clerk WITH GRANT OPTION");
      serverWide.push("SET ON PARAMETER session_replication_role");
    }
    const client = await rig.connect("zoë");
    for (const right of [...rights, ...serverWide]) {
      await client.query(`GRANT ${right} TO CURRENT_USER WITH GRANT OPTION`);
    }
    await client.query(`ALTER DEFAULT PRIVILEGES FOR ROLE owner IN SCHEMA hr GRANT SELECT ON TABLES TO CURRENT_USER;
      CREATE POLICY mine ON wages TO CURRENT_USER USING (pay > 9);
      ALTER POLICY staff ON wages TO clerk, CURRENT_USER`);
    const elsewhere = await rig.connect("zoë", { dbName: "second" });
    await elsewhere.query(`GRANT SELECT ON "größe" TO CURRENT_USER`);

    expect(await leave("zoë")).toMatchObject({ success: true, delete: true });
    const here = [
      ...rights,
      "the default privilege SELECT ON TABLES FOR ROLE owner IN SCHEMA hr",
      "the policy mine ON public.wages USING ((pay > 9))",
      "a place in the policy staff ON public.wages",
    ];
    expect(await revoked("zoë")).toEqual(
      [
        ...serverWide,
        ...here.map((each) => `${each}, in the database "postgres"`),
        'SELECT ON TABLE public."größe", in the database "second"',
      ].sort(),
    );
    expect(await rig.sql("SELECT policyname, roles::text FROM pg_policies")).toEqual([
      { policyname: "staff", roles: "{clerk}" },
    ]);
  });

  it("keeps what a DBA gave at another time, and db check warns of it", async () => {
    await rig.person("kim", LENT);
    await visit("kim", "SELECT");
    await rig.sql(`GRANT SELECT ON news TO kim; GRANT SELECT (id) ON wages TO kim; ALTER ROLE kim CREATEDB;
      ALTER ROLE kim SET app.tenant = 7; GRANT DELETE ON vault TO ${quoted(MARKER)}`);
    const rights = `SELECT table_name || ' ' || column_name || ' ' || privilege_type || ' ' || is_grantable AS it
      FROM information_schema.column_privileges WHERE grantee = 'kim' ORDER BY 1`;
    const before = await rig.sql(rights);

    const client = await rig.connect("kim");
    await client.query(`GRANT SELECT, INSERT ON news, wages TO kim WITH GRANT OPTION;
      CREATE POLICY narrow ON news AS RESTRICTIVE TO kim USING (false)`);
    await rig.sql("ALTER TABLE news OWNER TO clerk");
    await rig.connect("kim");
    expect(await leave("kim")).toMatchObject({ success: true });
    await rig.sql("DROP POLICY narrow ON news; ALTER TABLE news OWNER TO owner");

    expect(await rig.sql(rights)).toEqual(before);
    expect((await rig.account("kim")).settings).toBe(1);
    expect(await findings("kim")).toMatchObject([
      {
        status: "warning",
        message: expect.stringMatching(/CREATEDB; SELECT ON TABLE public.news.*SELECT \(id\)/),
      },
    ]);
    expect(await findings(MARKER)).toMatchObject([
      { status: "warning", fix: expect.stringContaining(`vault FROM ${quoted(MARKER)}`) },
    ]);
    await rig.sql(`REVOKE ALL ON vault FROM ${quoted(MARKER)}`);
  });

  it("lets no connection keep a grant after the role that allowed it", async () => {
    const other = await rig.startProxy();
    await rig.person("lou", LENT);
    await (await rig.connect("lou")).query("GRANT SELECT ON wages TO CURRENT_USER");
    const spare = await other.connect("lou");
    await rig.person("lou");
    const [one, two] = await Promise.all([other.connect("lou"), rig.connect("lou")]);
    expect([await outcome(one, "TABLE wages"), await outcome(two, "TABLE wages")]).toEqual([
      "42501",
      "42501",
    ]);
    await expect(spare.query("TABLE wages")).rejects.toThrow();
    await other.stop();
  });

  once("keeps the baseline right while two proxies enable and disable in turn", async () => {
    const eager = await rig.startProxy({ follow: 10, reconcile: 0 });
    await rig.person("flo", LENT);
    await visit("flo", "SELECT");
    await rig.sql("GRANT SELECT ON news TO flo");
    const churn = async (proxy, right: string) => {
      for (let round = 0; round < 5; round++) {
        const client = await proxy.connect("flo");
        // Two grants on one table can collide.
        await outcome(client, `GRANT ${right} ON wages TO flo`);
        await client.end();
      }
    };
    await Promise.all([churn(rig, "SELECT"), churn(eager, "INSERT")]);
    await reconcile("flo");
    await eager.stop();
    expect(await revoked("flo")).not.toEqual([]);
    expect(await holds("has_table_privilege('flo', 'wages', 'SELECT, INSERT')")).toBe(false);
    expect(await mayRead("flo", "news")).toBe(true);
  });

  once("finishes a crashed proxy's teardown before the next login", async () => {
    await rig.person("max", LENT);
    await rig.connect("max");
    const [{ note }] = await rig.sql("SELECT shobj_description('max'::regrole, 'pg_authid') note");
    await leave("max");
    await rig.sql(`ALTER ROLE max LOGIN; GRANT owner TO max ${version >= 16 ? "GRANTED BY admin" : ""};
      COMMENT ON ROLE max IS '${note}'; GRANT SELECT ON wages TO max`);
    await rig.person("max");
    expect(await outcome(await rig.connect("max"), "TABLE wages")).toBe("42501");
  });

  it("revokes a membership that the person gave themselves, whoever counts as its grantor", async () => {
    await rig.sql(`CREATE ROLE gate ADMIN admin; CREATE ROLE payroll ADMIN gate; CREATE ROLE shared;
      REVOKE gate FROM admin; GRANT gate TO admin WITH ADMIN OPTION${version >= 16 ? ", INHERIT FALSE, SET FALSE" : ""}`);
    const admins =
      "SELECT * FROM pg_auth_members WHERE member = 'admin'::regrole AND roleid = 'gate'::regrole";
    const before = await rig.sql(admins);
    await rig.person("ned", { dbRoles: ["gate"] });
    const deputy = version === 14 ? "GRANT ned TO shared" : "";
    const sql = `GRANT payroll TO ned WITH ADMIN OPTION; ${deputy}`;
    expect(await visit("ned", sql)).toMatchObject({ success: true });
    await rig.expectDisabled("ned");
    expect(await holds("pg_has_role('shared', 'ned', 'MEMBER')")).toBe(false);
    expect(await revoked("ned")).toContain('membership of "payroll"');
    expect(await rig.sql(admins)).toEqual(before);
  });

  once("takes no DBA's grant from an account that 0.1.0 left enabled", async () => {
    await rig.person("old", LENT);
    await visit("old", "SELECT");
    await rig.sql(`GRANT SELECT ON news TO old; ALTER ROLE old LOGIN CREATEROLE CREATEDB;
      COMMENT ON ROLE old IS 'postern v1 {"user":"old","pending":"disable"}'`);
    await reconcile("old");
    await rig.expectDisabled("old");
    expect(await revoked("old")).toEqual(["CREATEROLE"]);
    await visit("old", "SELECT");
    expect(await mayRead("old", "news")).toBe(true);
  });

  once("remembers the baseline when 0.1.0 rewrites the note meanwhile", async () => {
    await rig.person("pat", LENT);
    await (await rig.connect("pat")).query("GRANT SELECT ON wages TO pat");
    await rig.sql(`COMMENT ON ROLE pat IS 'postern v1 {"user":"pat","pending":"disable"}'`);
    await leave("pat");
    expect(await mayRead("pat", "wages")).toBe(false);
  });

  it("disables an account that became an administrator, left the marker role or was renamed", async () => {
    const asAdmin = version >= 16 ? "GRANTED BY admin" : "";
    const changes = {
      bea: "ALTER ROLE bea CREATEROLE",
      bob: `REVOKE ${quoted(MARKER)} FROM bob ${asAdmin}`,
      ben: `GRANT ${quoted(MARKER)} TO ben WITH ADMIN OPTION ${asAdmin}`,
      bud: "ALTER ROLE bud RENAME TO buddy",
    };
    for (const [name, change] of Object.entries(changes)) {
      await rig.person(name, LENT);
      await (await rig.connect(name)).query("GRANT SELECT ON wages TO CURRENT_USER");
      await rig.sql(change);
      const dbUser = name === "bud" ? "buddy" : name;
      await expect(rig.connect("roamer", { dbUser })).rejects.toThrow("a person's own account");
      expect(await leave(name)).toMatchObject({ success: true, username: dbUser });
      expect(await rig.account(dbUser)).toMatchObject({
        login: false,
        roles: name === "bob" ? [] : [MARKER],
      });
      expect(await mayRead(dbUser, "wages")).toBe(false);
      await expect(rig.connect("roamer", { dbUser })).rejects.toThrow("a person's own account");
    }
    expect(await revoked("bea")).toContain("CREATEROLE");
    expect(await revoked("ben")).toContain(`ADMIN OPTION on ${quoted(MARKER)}`);
    await Promise.all([rig.connect("bea"), rig.connect("ben")]);
  });

  it("does not count the advisory locks of an account that gained CREATEROLE", async () => {
    await rig.person("mimic");
    await rig.person("victim");
    await rig.connect("victim");
    const mimic = await rig.connect("mimic");
    await rig.sql("ALTER ROLE mimic CREATEROLE");
    await mimic.query(`SELECT pg_advisory_lock((classid::bigint << 32 | objid::bigint) # 1)
      FROM pg_locks WHERE locktype = 'advisory'`);
    await setResources(rig.parts, { remove: [{ kind: "user", name: "victim" }] });
    await rig.expectDisabled("victim");
  });

  it.each([
    ["SUPERUSER", "ALTER ROLE NAME SUPERUSER"],
    ["REPLICATION", "ALTER ROLE NAME REPLICATION BYPASSRLS"],
    ["SELECT ON TABLE public.vault", "GRANT SELECT ON vault TO NAME"],
  ])("tells of %s, which it cannot take back, until a DBA does", async (what, change) => {
    const name = `sue_${what.slice(0, 3).toLowerCase()}`;
    await rig.person(name, LENT);
    await (await rig.connect(name)).query("GRANT SELECT ON wages TO CURRENT_USER");
    await rig.sql(change.replace("NAME", name));
    const error = expect.stringContaining(`cannot take back ${what}`);
    expect(await leave(name)).toMatchObject({ code: "TDB09W", error });
    expect((await rig.account(name)).roles).toEqual([MARKER]);
    expect(await revoked(name)).toEqual([expect.stringContaining("public.wages")]);
    await expect(rig.connect(name)).rejects.toMatchObject({ message: error });
    await expect(rig.connect("roamer", { dbUser: name })).rejects.toThrow("a person's own account");
    expect(rig.provisioner.failedTeardowns).toBe(1);
    await mend(name);
    await rig.connect(name);
    expect(rig.provisioner.failedTeardowns).toBe(0);
  });

  once("tells of a new grant in a database that the admin user cannot enter", async () => {
    await rig.person("val");
    await visit("val", "SELECT");
    await rig.sql("CREATE DATABASE closed");
    await rig.sql("REVOKE CONNECT ON DATABASE closed FROM PUBLIC");
    await rig.own("CREATE SCHEMA a; CREATE SCHEMA b; GRANT USAGE ON SCHEMA a TO val", "closed");
    expect(await visit("val", "SELECT")).toMatchObject({ success: true });
    await rig.connect("val");
    await rig.sql("GRANT USAGE ON SCHEMA b TO val", "closed");
    expect((await leave("val")).error).toMatch("the admin user cannot enter");
    await rig.sql((await rig.connect("val").catch((error) => error)).hint.split("run: ")[1]);
    await rig.connect("val");
    expect(await revoked("val")).toEqual(['USAGE ON SCHEMA b, in the database "closed"']);
  });

  it.each([
    ["password", "ALTER ROLE CURRENT_USER PASSWORD 'x'"],
    ["grant", "GRANT SELECT ON wages TO CURRENT_USER"],
    ["write", "SET LOCAL ROLE owner; INSERT INTO news VALUES (1)"],
  ])("names a prepared transaction that holds a %s", async (kind, sql) => {
    const name = `pia_${kind}`;
    await rig.person(name, LENT);
    const { error } = await visit(name, `BEGIN; ${sql}; PREPARE TRANSACTION 'it''s'`);
    expect(error).toMatch(/^cannot take back the transaction 'it''s'.*ROLLBACK PREPARED 'it''s';/);
    expect((await rig.account(name)).roles).toEqual([MARKER]);
    if (kind === "grant") {
      await rig.sql("COMMIT PREPARED 'it''s'");
    } else {
      await expect(rig.connect(name)).rejects.toMatchObject({
        message: expect.stringContaining("'it''s'"),
        hint: expect.stringContaining("ROLLBACK PREPARED 'it''s';"),
      });
      await mend(name);
    }
    await visit(name, "SELECT");
    await rig.expectDisabled(name);
    expect(await mayRead(name, "wages")).toBe(false);
  });

  if (setup.login === "password") {
    it("names the prepared transaction that keeps a second login from its password", async () => {
      await rig.person("pam");
      const client = await rig.connect("pam");
      await client.query("BEGIN; ALTER ROLE pam PASSWORD 'x'; PREPARE TRANSACTION 'p'");
      await expect(rig.connect("pam")).rejects.toThrow("locked by the transaction 'p'");
      await client.query("ROLLBACK PREPARED 'p'");
      await rig.connect("pam");
    });
  }

  it("resets the settings of extensions, and those that a lent role may make", async () => {
    await rig.person("sam", { dbRoles: ["clerk"] });
    const client = await rig.connect("sam", { dbName: "second" });
    await client.query(`SELECT similarity('a', 'b'); DO 'BEGIN END';
      ALTER ROLE CURRENT_USER SET pg_trgm.similarity_threshold = 0.01;
      ALTER ROLE CURRENT_USER IN DATABASE postgres SET plpgsql.extra_warnings = 'all'`);
    if (version >= 15) {
      await rig.sql("GRANT SET ON PARAMETER log_statement TO clerk");
      await client.query("ALTER ROLE CURRENT_USER SET log_statement = 'none'");
    }
    await rig.connect("sam");
    await client.end();
    expect(await leave("sam")).toMatchObject({ success: true });
    await rig.expectDisabled("sam");
  });

  it("gives a new person a fresh account, and sets the earlier one aside with its data", async () => {
    await rig.person("eve", LENT);
    await visit("eve", "CREATE TABLE diary AS SELECT 1 AS id");
    await rig.sql("GRANT SELECT ON news TO eve");
    await rig.connect("eve");
    await setResources(rig.parts, { remove: [{ kind: "user", name: "eve" }] });
    await rig.person("eve");

    const client = await rig.connect("eve");
    expect(await outcome(client, "TABLE diary")).toBe("42501");
    expect(await outcome(client, "TABLE news")).toBe("42501");
    const [{ new_name }] = await rig.events("eve", "rename");
    expect(await holds("(SELECT tableowner FROM pg_tables WHERE tablename = 'diary')")).toBe(
      new_name,
    );
    await rig.expectDisabled(new_name);
  });
});
