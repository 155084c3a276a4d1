import pg from "pg";
import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { derivePassword } from "../../src/provision/accounts/password.js";
import { checkOwnLogins } from "../../src/provision/check/own-logins.js";
import { viewOf } from "../../src/resources/view.js";
import { accountName } from "../../src/sql/account-name.js";
import { expectAbsent } from "../support/expectations.js";
import { outcome } from "../support/queries.js";
import { allow, role, user } from "../support/resources.js";
import { ADMIN_PASSWORD, describeOn, quoted, startRig, type Rig, type Setup } from "./rig.js";

const SETUPS: Setup[] = [
  { version: 18, login: "certificate" },
  { version: 18, login: "password", settings: { log_statement: "ddl" } },
  { version: 15, login: "certificate" },
  {
    version: 15,
    login: "password",
    settings: { lc_messages: "de_DE.UTF-8", log_statement: "ddl" },
  },
];
const MARKER = "postern-auto-user";
const SHARED = expect.stringMatching(/^postern-grants-[0-9a-f]{32}$/);
const READS = { allow: [allow({ schema: "shop" }, "SELECT")] };

describeOn(SETUPS, "accounts", (setup) => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await startRig(setup);
    await rig.own("CREATE SCHEMA shop; CREATE TABLE shop.orders (id int)");
    await rig.sql(`CREATE ROLE reader ADMIN admin; CREATE ROLE writer ADMIN admin;
      CREATE SCHEMA scratch; GRANT ALL ON SCHEMA scratch TO PUBLIC`);
  });
  afterEach(() => rig.disconnectAll());
  afterAll(() => rig.stop());

  it("enables an account for its connections, and leaves nothing after the last", async () => {
    await rig.person("ada", { dbRoles: ["reader"], ...READS });
    const [one, two] = [await rig.connect("ada"), await rig.connect("ada")];
    expect((await one.query("SELECT current_user")).rows).toEqual([{ current_user: "ada" }]);
    expect(await rig.account("ada")).toMatchObject({
      login: true,
      password: setup.login === "password",
      roles: [MARKER, SHARED, "reader"],
    });

    await one.end();
    await (await rig.connect("ada")).end();
    expect(await outcome(two, "TABLE shop.orders")).toBe("ok");
    await two.end();
    await rig.expectDisabled("ada");

    const granted = {
      code: "TDB07I",
      permission_summary: [{ permission: "SELECT", counts: { table: 1 } }],
      affected_object_counts: { table: 1 },
    };
    await expect
      .poll(() => rig.events("ada"))
      .toMatchObject([
        { code: "TDB08I", username: "ada", roles: ["reader"], success: true },
        granted,
        granted,
        granted,
        { code: "TDB09I", username: "ada", delete: false, success: true },
      ]);
    expect(await outcome(await rig.connect("ada"), "TABLE shop.orders")).toBe("ok");
  });

  it("lets db check tell a disabled or missing account from one that pg_hba.conf refuses", async () => {
    await rig.person("una");
    const check = () =>
      rig.provisioner.asAdmin(rig.parts.registry.get("db", "main"), (server) =>
        checkOwnLogins(
          server,
          viewOf([
            server.database,
            ...rig.parts.registry.list("role"),
            rig.parts.registry.get("user", "una"),
          ]),
          (database, dbName) => rig.upstreams.connectAdmin(database, dbName),
          undefined,
        ),
      );
    expect(await check()).toMatchObject([{ status: "ok" }]);
    await (await rig.connect("una")).end();
    await rig.expectDisabled("una");
    expect(await check()).toMatchObject([{ status: "ok" }]);
  });

  it("takes 30 connections at once through two proxies, from one person or from 30", async () => {
    const proxies = [rig, await rig.startProxy()];
    const crowd = Array.from({ length: 30 }, (_, index) => `crowd-${index}`);
    for (const [index, name] of crowd.entries()) {
      const permissions = ["SELECT", ["INSERT", "UPDATE", "DELETE"][index % 3]];
      const rights = {
        dbRoles: ["reader", "writer"],
        allow: [allow({ name: "orders" }, ...permissions)],
      };
      await rig.person(name, rights);
    }
    await rig.person("many", { mode: "best_effort_drop", dbRoles: ["reader"], ...READS });

    for (const names of [crowd, crowd.map(() => "many")]) {
      const outcomes = await Promise.all(
        names.map(async (name, index) => {
          const client = await proxies[index % 2].connect(name);
          return outcome(client, "TABLE shop.orders").finally(() => client.end());
        }),
      );
      expect(outcomes).toEqual(names.map(() => "ok"));
    }
    for (const name of crowd) await rig.expectDisabled(name);
    await expect.poll(() => rig.account("many")).toBeUndefined();
    await proxies[1].stop();
  });

  it("never disables an account under another proxy that is about to log in", async () => {
    const eager = await rig.startProxy({ follow: 10, reconcile: 0 });
    for (const mode of ["keep", "best_effort_drop"] as const) {
      await rig.person("flip", { mode, ...READS });
      const churn = async (proxy) => {
        for (let round = 0; round < 5; round++) {
          const client = await proxy.connect("flip");
          expect(await outcome(client, "TABLE shop.orders")).toBe("ok");
          await client.end();
        }
      };
      await Promise.all([churn(rig), churn(eager)]);
    }
    await expect.poll(() => rig.account("flip")).toBeUndefined();
    await eager.stop();
  });

  it("gives odd names, and names that agree in 63 bytes, an account each", async () => {
    const long = "x".repeat(63);
    const names = [
      `o'"Neil; --\\`,
      "Ada",
      "ada@example.com",
      "Ёлка-李",
      long,
      `${long}a`,
      `${long}b`,
      "é".repeat(40),
    ];
    const accounts = [];
    for (const name of names) {
      await rig.person(name, READS);
      const { rows } = await (
        await rig.connect(name)
      ).query("SELECT current_user, count(*) FROM shop.orders");
      accounts.push(rows[0].current_user);
    }
    expect(accounts.slice(0, 5)).toEqual(names.slice(0, 5));
    expect(new Set(accounts).size).toBe(names.length);
    expect(accountName(accounts[5])).not.toBe(accounts[5]);
    await rig.disconnectAll();
    for (const account of accounts) await rig.expectDisabled(account);

    await rig.person("pg_ada");
    await expect(rig.connect("pg_ada")).rejects.toThrow("PostgreSQL reserves that name");
  });

  it("refuses an account that it did not make, and leaves it untouched", async () => {
    await rig.sql(
      `CREATE ROLE legacy LOGIN PASSWORD 'old' IN ROLE reader; COMMENT ON ROLE legacy IS 'mine'`,
    );
    const look =
      "SELECT xmin::text, shobj_description(oid, 'pg_authid') FROM pg_authid WHERE rolname = 'legacy'";
    const before = await rig.sql(look);
    await rig.person("legacy", { mode: "best_effort_drop" });
    await expect(rig.connect("legacy")).rejects.toThrow(
      'a role "legacy" that postern does not manage',
    );
    expect(await rig.sql(look)).toEqual(before);
    expect((await rig.account("legacy")).roles).toEqual(["reader"]);
    expect(await rig.events("legacy")).toMatchObject([{ code: "TDB08W", success: false }]);
  });

  it("never takes an administrator for a provisioned account, though it is in the marker role", async () => {
    await rig.person("first");
    await rig.connect("first");
    await rig.sql(`CREATE ROLE dba LOGIN CREATEROLE IN ROLE "${MARKER}"; GRANT "${MARKER}" TO admin;
      CREATE ROLE stray LOGIN IN ROLE "${MARKER}" ADMIN admin`);
    await rig.person("dba");
    await expect(rig.connect("dba")).rejects.toThrow("does not manage");
    const restarted = await rig.startProxy();
    await rig.expectDisabled("stray");
    await restarted.stop();
    expect([await rig.account("admin"), await rig.account("dba")]).toMatchObject([
      { login: true },
      { login: true },
    ]);
  });

  it("gives a subset of db_roles, and refuses a simultaneous connection with others", async () => {
    const other = await rig.startProxy();
    await rig.person("sub", { dbRoles: ["reader", "writer"] });
    const client = await rig.connect("sub", { dbRoles: ["writer"] });
    await expect(other.connect("sub")).rejects.toThrow("with different db_roles");
    expect((await rig.account("sub")).roles).toEqual([MARKER, "writer"]);
    await client.end();
    await other.connect("sub");
    expect((await rig.account("sub")).roles).toEqual([MARKER, "reader", "writer"]);
    await other.stop();
  });

  it("refuses a simultaneous connection with other db_permissions in that database alone", async () => {
    await rig.sql("CREATE DATABASE second");
    await rig.putDatabase("alias");
    const onMain = READS.allow.map((each) => ({
      ...each,
      match: { ...each.match, database_service_name: "main" },
    }));
    await rig.person("twice", { allow: onMain });
    await rig.connect("twice");
    await expect(rig.connect("twice", { service: "alias" })).rejects.toThrow(
      "different db_permissions",
    );
    const elsewhere = await rig.connect("twice", { service: "alias", dbName: "second" });
    expect((await rig.account("twice")).roles).toEqual([MARKER, SHARED, SHARED]);
    await elsewhere.end();
    await expect
      .poll(() => rig.account("twice"))
      .toMatchObject({ login: true, roles: [MARKER, SHARED] });
  });

  it("names a db_role that cannot be granted, with SQL that mends it", async () => {
    await rig.sql("CREATE ROLE closed");
    for (const role of setup.version === 18 ? ["missing", "closed"] : ["missing"]) {
      await rig.person("needy", { dbRoles: [role] });
      const error = await rig.connect("needy").catch((failure) => failure);
      expect(error.message).toMatch(
        role === "missing" ? "does not exist" : 'lacks ADMIN OPTION on the role "closed"',
      );
      await rig.sql(error.hint.split("run: ")[1]);
      await (await rig.connect("needy")).end();
    }
    for (const role of ["admin", MARKER, "needy", "postgres"]) {
      await rig.person("greedy", { dbRoles: [role] });
      await expect(rig.connect("greedy")).rejects.toThrow(`the role "${role}" in db_roles is`);
    }
    expect(await rig.account("greedy")).toBeUndefined();
  });

  it("drops an account that owns nothing, and only disables one that owns a table", async () => {
    await rig.person("guest", { mode: "best_effort_drop", ...READS });
    await (await rig.connect("guest")).query("CREATE TEMP TABLE passing (id int)");
    await rig.disconnectAll();
    await expect.poll(() => rig.account("guest")).toBeUndefined();

    await (await rig.connect("guest")).query("CREATE TABLE scratch.kept AS SELECT 1 AS id");
    await rig.disconnectAll();
    await rig.expectDisabled("guest");
    expect(await rig.sql("TABLE scratch.kept")).toEqual([{ id: 1 }]);
    await expect
      .poll(() => rig.events("guest", "deactivate"))
      .toMatchObject([
        { success: true, delete: true },
        { success: true, delete: false },
      ]);
  });

  it("clears the password and settings that a person gave their own account", async () => {
    await rig.person("sly", { dbRoles: ["reader"] });
    const client = await rig.connect("sly");
    await client.query(`ALTER ROLE sly PASSWORD 'my own'; ALTER ROLE sly SET role = reader;
      ALTER ROLE sly IN DATABASE postgres SET search_path = scratch; ALTER ROLE sly SET "TimeZone" = 'Asia/Tokyo'`);
    await rig.connect("sly");
    await rig.disconnectAll();
    await rig.expectDisabled("sly");

    await rig.sql("ALTER ROLE sly SET log_statement = 'all'");
    await (await rig.connect("sly")).end();
    await expect.poll(() => rig.account("sly")).toMatchObject({ login: false, settings: 1 });
  });

  it("ends a backend that outlives its client, though it holds up the account's teardown", async () => {
    await rig.person("stuck", READS);
    const client = await rig.connect("stuck");
    await client.query("BEGIN; ALTER ROLE stuck PASSWORD 'held'");
    void outcome(
      client,
      "DO $$ BEGIN LOOP BEGIN PERFORM pg_sleep(60); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$",
    );
    await expect
      .poll(() => rig.sql("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
      .toHaveLength(1);
    client.connection.stream.destroy();
    await rig.expectDisabled("stuck");
  });

  it("is not misled by a person who holds the same advisory locks as a lease", async () => {
    await rig.person("mimic");
    await rig.person("victim");
    const [mimic, victim] = [await rig.connect("mimic"), await rig.connect("victim")];
    const { rowCount } =
      await mimic.query(`SELECT pg_advisory_lock((classid::bigint << 32 | objid::bigint) # 1)
      FROM pg_locks WHERE locktype = 'advisory'`);
    expect(rowCount).toBeGreaterThan(0);
    await victim.end();
    await rig.expectDisabled("victim");
    await rig.connect("victim");
  });

  it("keeps live sessions when the admin user's own are killed", async () => {
    await rig.person("steady", READS);
    const client = await rig.connect("steady");
    const leases = "SELECT DISTINCT pid FROM pg_locks WHERE locktype = 'advisory'";
    await expect.poll(() => rig.sql(leases)).toHaveLength(1);
    const [before] = await rig.sql(leases);
    await rig.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'admin'");
    await expect.poll(() => rig.sql(`${leases} AND pid <> ${before.pid}`)).toHaveLength(1);

    const other = await rig.startProxy();
    await (await other.connect("steady")).end();
    await other.stop();
    expect(await outcome(client, "TABLE shop.orders")).toBe("ok");
    await client.end();
    await rig.expectDisabled("steady");
  });

  it("records a failed teardown, and finishes it on the timer", async () => {
    const proxy = await rig.startProxy({ follow: 20, reconcile: 100 });
    await rig.person("late", { dbRoles: ["reader"] });
    const client = await proxy.connect("late");
    await rig.sql("ALTER ROLE admin NOCREATEROLE");
    await client.end();
    await expect
      .poll(() => rig.events("late", "deactivate"))
      .toContainEqual(expect.objectContaining({ code: "TDB09W" }));
    await rig.sql("ALTER ROLE admin CREATEROLE");
    await rig.expectDisabled("late");
    await expect
      .poll(async () => (await rig.events("late", "deactivate")).at(-1).code)
      .toBe("TDB09I");
    await proxy.stop();
  });

  it("adopts the accounts of another marker role", async () => {
    await rig.sql(`CREATE ROLE "teleport-auto-user" ADMIN admin;
      CREATE ROLE veteran NOINHERIT IN ROLE "teleport-auto-user", writer ADMIN admin`);
    await rig.person("veteran", { dbRoles: ["reader"], ...READS });
    await rig.putDatabase("adopted", {
      marker_role: "teleport-auto-user",
      default_database: "postgres",
    });
    if (setup.version === 18) {
      const error = await rig
        .connect("veteran", { service: "adopted" })
        .catch((failure) => failure);
      expect(error.message).toMatch('is a member of "writer"');
      await rig.sql(error.hint.split("run: ")[1]);
    }
    const client = await rig.connect("veteran", { service: "adopted" });
    expect(await outcome(client, "TABLE shop.orders")).toBe("ok");
    expect((await rig.account("veteran")).roles).toEqual([SHARED, "reader", "teleport-auto-user"]);
    await client.end();
    await rig.expectDisabled("veteran", "teleport-auto-user");
  });

  it("lets no db_users entry reach a provisioned account", async () => {
    const name = "y".repeat(70);
    await rig.person(name);
    await rig.connect(name);
    const spec = {
      allow: { db_labels: { "*": "*" }, db_names: ["*"], db_users: ["*", accountName(name)] },
    };
    await rig.parts.create(role("any", spec), user("roamer", ["any"]));
    await expect(rig.connect("roamer", { dbUser: accountName(name) })).rejects.toThrow(
      "a person's own account",
    );
    await expect(rig.connect("roamer", { dbUser: "nobody" })).rejects.toThrow(
      '"nobody" does not exist',
    );
  });

  it("works on a database in another encoding", async () => {
    await rig.sql("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1'");
    await rig.own(`CREATE SCHEMA shop; CREATE TABLE shop."größe" (id int)`, "latin");
    await rig.person("jürgen", READS);
    const client = await rig.connect("jürgen", { dbName: "latin" });
    expect(await outcome(client, `TABLE shop.${quoted("größe")}`)).toBe("ok");
    await client.end();
    await rig.expectDisabled("jürgen");
  });

  if (setup.login === "password") {
    it("sends PostgreSQL only a verifier, and lets the password lapse after the login", async () => {
      await rig.person("secret", READS);
      await rig.connect("secret");
      const { password } = await derivePassword(
        { name: "admin", password: ADMIN_PASSWORD },
        "secret",
      );
      const place = {
        host: "127.0.0.1",
        port: rig.postgres.port,
        ssl: { rejectUnauthorized: false },
      };
      const direct = new pg.Client({ ...place, user: "secret", password, database: "postgres" });
      await direct.on("error", () => undefined).connect();

      const verifier = /ALTER ROLE "secret" LOGIN INHERIT PASSWORD 'SCRAM-SHA-256\$4096:/;
      expectAbsent(
        password,
        [await rig.postgres.log(), verifier],
        [await rig.events("secret"), "db.session.user.create"],
        [rig.parts.logged.text(), "object permissions are up to date"],
      );
      expect(
        await rig.sql(
          "SELECT FROM pg_roles WHERE rolname = 'secret' AND rolvaliduntil < now() + '61s'",
        ),
      ).toHaveLength(1);
      await rig.disconnectAll();
      await rig.expectDisabled("secret");
    });
  }

  if (setup.settings?.lc_messages) {
    it("did all that on a server that answers in German", async () => {
      await expect(rig.sql("TABLE nowhere")).rejects.toThrow("existiert nicht");
    });
  }
});
