import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { changeText, groundsText } from "../../src/contract/access-text.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { outcome } from "../support/queries.js";
import {
  allow,
  ANYTHING,
  db,
  deny,
  importRule,
  inSeconds,
  lock,
  role,
  user,
} from "../support/resources.js";
import { freePort } from "../support/server-process.js";

let cluster: InProcess;
const MARKER = '"postern-auto-user"';
const OWN = { create_db_user_mode: "keep" };
const own = (name: string, allowed: object, denied = {}) =>
  role(name, { options: OWN, allow: { db_labels: { env: "test" }, ...allowed }, deny: denied });
const server = (name: string, labels: object, host: string, spec = {}) =>
  db(name, labels, { uri: `${host}:${cluster.postgres.port}`, ...spec });
const MANAGED = { admin_user: { name: "admin" } };

async function tries(name: string, dbName: string, ...statements: string[]) {
  const client = await cluster.connect(name, { dbUser: name, dbName });
  const outcomes = [];
  for (const sql of statements) outcomes.push(await outcome(client, sql));
  await client.end();
  return outcomes;
}

const get = (path: string, query = {}, api = cluster.api) =>
  api.request("GET", `/v1/${path}`, { query });

async function who(table: string, name: string, db_name = "firm") {
  const { objects } = await get("databases/main/access", { db_name, table });
  return objects[0].holders
    .filter((holder) => holder.user === name)
    .map((holder) =>
      [
        holder.through,
        holder.permissions.map(({ permission }) => permission).join(),
        groundsText(holder),
      ]
        .join(" ")
        .trim(),
    );
}

async function preview(...resources: object[]) {
  const body = {
    files: [{ name: "f", content: JSON.stringify(resources) }],
    replace: true,
    dry_run: true,
  };
  const { access } = await cluster.api.request("POST", "/v1/resources", { body });
  return [
    ...access.changes.map((each) => `${each.user} ${each.effect} ${changeText(each)}`),
    ...access.unknown,
  ];
}

beforeAll(async () => {
  cluster = await startInProcess();
  const { postgres } = cluster;
  await postgres.sql(`CREATE ROLE admin LOGIN CREATEROLE; CREATE ROLE owner ROLE admin;
    CREATE ROLE base; CREATE ROLE clerk ADMIN admin IN ROLE base; CREATE ROLE reports LOGIN`);
  for (const name of ["firm", "payroll"]) {
    await postgres.sql(`CREATE DATABASE ${name} OWNER owner`);
    await postgres.sql(
      "SET ROLE owner; CREATE TABLE news (id int); CREATE TABLE wages (id int, pay int)",
      name,
    );
  }
  await postgres.sql(
    `SET ROLE owner; CREATE SCHEMA inventory CREATE TABLE stock (id int);
     CREATE SCHEMA hr CREATE TABLE staff (id int, salary int)`,
    "firm",
  );
  await cluster.create(
    server("main", { env: "test" }, "127.0.0.1", MANAGED),
    importRule("salary", [{ match: { column_names: ["salary"] }, add_labels: { secret: "yes" } }]),
  );
});
afterAll(() => cluster.stop());

describe("a role's db_names", () => {
  beforeAll(() =>
    cluster.create(
      own("firm", {
        db_names: ["firm"],
        db_permissions: [allow({ schema: "public" }, "SELECT", "DELETE")],
      }),
      own("payroll", {
        db_names: ["payroll"],
        db_roles: ["clerk"],
        db_permissions: [allow({ name: "news" }, "SELECT")],
      }),
      own("anywhere", { db_permissions: [allow({ name: "wages" }, "INSERT")] }),
      own("by-trait", {
        db_names: ["{{internal.db_names}}"],
        db_permissions: [allow({ name: "wages" }, "TRUNCATE")],
      }),
      user("ann", ["firm", "payroll", "anywhere", "by-trait"]),
    ),
  );

  it("hold its db_permissions to those databases, unless it lists none", async () => {
    const statements = [
      "TABLE news",
      "TABLE wages",
      "DELETE FROM news",
      "INSERT INTO wages VALUES (1)",
      "TRUNCATE wages",
    ];
    expect(await tries("ann", "payroll", ...statements)).toEqual([
      "ok",
      "42501",
      "42501",
      "ok",
      "42501",
    ]);
    expect(await tries("ann", "firm", ...statements)).toEqual(["ok", "ok", "ok", "ok", "42501"]);
    expect(await who("wages", "ann", "payroll")).toEqual(["db_permissions INSERT"]);
  });

  it("do not hold its db_roles, and explain says both", async () => {
    const answer = await get("access/explain", {
      user: "ann",
      db_service: "main",
      db_name: "firm",
    });
    expect(answer.provisioning.db_roles).toEqual(["clerk"]);
    expect(answer.remarks).toEqual([
      'role "payroll": its db_permissions hold only in its db_names, and so not in "firm"',
      'role "by-trait": its db_permissions hold only in its db_names, and so not in "firm"',
      expect.stringMatching(/^db_roles hold in every database on the server/),
    ]);
  });

  it("are among what `access narrowed` lists, with a view's rule", async () => {
    await cluster.postgres.sql(
      `SET ROLE owner; CREATE VIEW hr.names AS SELECT id, 0 AS extra FROM hr.staff;
       CREATE RULE leak AS ON UPDATE TO hr.names DO INSTEAD UPDATE hr.staff SET id = new.id RETURNING staff.*`,
      "firm",
    );
    const rights = { db_names: ["firm"], db_permissions: [allow({ name: "names" }, "UPDATE")] };
    await cluster.create(
      own("names", rights, { db_permissions: [deny({ secret: "yes" }, "SELECT")] }),
      user("nia", ["names"]),
    );
    const { changes, unknown } = JSON.parse(
      await cluster.admin("access", "narrowed", "--format", "json"),
    );
    expect([...changes.map(({ user, what }) => `${user} ${what}`).sort(), ...unknown]).toEqual([
      "ann in firm, TRUNCATE on public.wages",
      "ann in payroll, DELETE on public.news, public.wages",
      "ann in payroll, SELECT on public.wages",
      "ann in payroll, TRUNCATE on public.wages",
      "nia in firm, UPDATE on hr.names",
    ]);
    await cluster.postgres.sql("DROP VIEW hr.names", "firm");
  });
});

describe("the reports", () => {
  const reading = (...schema: string[]) => ({
    db_names: ["firm"],
    db_permissions: [allow({ schema }, "SELECT")],
  });

  it("list what is held by request, with its end, and nothing of someone who is locked", async () => {
    await cluster.create(
      own("hr", reading("hr")),
      role("asker", { allow: { request: { roles: ["hr"] } } }),
      user("bob", ["asker"]),
    );
    const bob = await cluster.apiAs("bob");
    const { id, expires } = await bob.request("POST", "/v1/requests", { body: { roles: ["hr"] } });
    expect(await who("staff", "bob")).toEqual([]);
    await cluster.api.request("POST", `/v1/requests/${id}/resolution`, {
      body: { state: "APPROVED" },
    });

    const grounds = { access_requests: [id], expires };
    const question = { db_service: "main", db_name: "firm" };
    expect(await who("staff", "bob")).toEqual([
      `db_permissions SELECT under request ${id} until ${expires}`,
    ]);
    expect((await get("access", { user: "bob" })).entries).toMatchObject([
      { role: "hr", ...grounds },
    ]);
    expect((await get("databases/main/permissions", { user: "bob" })).objects).toMatchObject([
      { name: "staff", ...grounds },
    ]);
    expect(await get("access/explain", { ...question, user: "bob" })).toMatchObject({
      allowed: true,
      ...grounds,
    });
    expect(await get("access/explain", question, bob)).toMatchObject({
      allowed: false,
      remarks: [`it is allowed under request ${id} until ${expires}`],
    });
    expect(await preview(own("hr", reading("hr", "inventory")))).toEqual([
      `bob gain in firm, SELECT on inventory.stock (under request ${id} until ${expires})`,
    ]);

    await cluster.create(lock("bob", { user: "bob" }));
    expect(await who("staff", "bob")).toEqual([]);
    await expect(get("databases/main/permissions", { user: "bob" })).rejects.toThrow("is locked");
    const { warnings } = await get("databases/main/access", { table: "staff" });
    expect(warnings).toEqual([
      { message: expect.stringMatching(/^once a lock has gone.* bob may hold more/) },
    ]);
    expect(await preview(own("hr", reading("hr", "inventory")))).toEqual([
      expect.stringMatching(/^bob gain in firm, SELECT on inventory.stock .*once a lock has gone/),
    ]);
  });

  it("name a request that starts later, a user's own end, and terms that they cannot weigh", async () => {
    const [expires, assume_start_time] = [inSeconds(3600), inSeconds(600)];
    await cluster.create(user("hal", ["asker"]), user("tem", ["hr"], undefined, { expires }));
    const body = { roles: ["hr"], assume_start_time };
    const { id } = await (await cluster.apiAs("hal")).request("POST", "/v1/requests", { body });
    await cluster.api.request("POST", `/v1/requests/${id}/resolution`, {
      body: { state: "APPROVED" },
    });
    expect(
      await get("access/explain", { user: "hal", db_service: "main", db_name: "firm" }),
    ).toMatchObject({
      allowed: false,
      remarks: [
        expect.stringContaining(`a request has started, it is allowed under request ${id}`),
      ],
    });
    expect(await who("staff", "tem")).toEqual([`db_permissions SELECT until ${expires}`]);
    const easier = role("asker", {
      allow: { request: { roles: ["hr"], thresholds: [{ approve: 2 }] } },
    });
    expect(await preview(easier)).toEqual([
      expect.stringMatching(/^role\/asker changes the terms.*: thresholds$/),
    ]);

    await cluster.api.request("DELETE", "/v1/resources/user/hal");
    await cluster.create(user("hal", ["asker"]));
    expect((await get(`requests/${id}`)).state).toBe("EXPIRED");
  });

  it("list what an impersonation gives", async () => {
    await cluster.create(user("eve", ["hr"]));
    await cluster.addUser("ci", { allow: { impersonate: { users: ["eve"], roles: ["hr"] } } });
    expect(await who("staff", "ci")).toEqual([
      "db_permissions SELECT by impersonating eve with hr",
    ]);
    expect((await get("access", { user: "ci" })).entries).toMatchObject([
      { db_users: ["eve"], impersonates: "eve" },
    ]);
  });

  it("show what PostgreSQL gives by itself, with SQL that takes it away", async () => {
    const closed = { db_permissions: [deny({ schema: "side" }, "*")] };
    await cluster.create(
      own("side", { db_names: ["firm"], db_roles: ["clerk"] }, closed),
      user("cat", ["side"]),
    );
    await tries("cat", "firm");
    await cluster.event({ event: "db.session.user.deactivate", user: "cat" });
    const tables = ["marked", "owned", "direct", "inherited", "passed_on"];
    await cluster.postgres.sql(
      `SET ROLE owner; CREATE SCHEMA side ${tables.map((name) => `CREATE TABLE ${name} (id int)`).join(" ")};
       GRANT USAGE ON SCHEMA side TO PUBLIC; GRANT SELECT ON side.marked TO ${MARKER};
       GRANT SELECT (id) ON side.direct TO cat; GRANT SELECT ON side.inherited TO base;
       GRANT SELECT ON side.passed_on TO reports WITH GRANT OPTION;
       SET ROLE reports; GRANT SELECT ON side.passed_on TO clerk;
       RESET ROLE; ALTER TABLE side.owned OWNER TO cat`,
      "firm",
    );
    const reads = () => tries("cat", "firm", ...tables.map((name) => `TABLE side.${name}`));
    const listed = async () => (await Promise.all(tables.map((name) => who(name, "cat")))).flat();
    expect(await reads()).toEqual(tables.map(() => "ok"));
    expect(await listed()).toEqual([
      "marker_role SELECT",
      "account SELECT,INSERT,UPDATE,DELETE,TRUNCATE,REFERENCES,TRIGGER",
      "account SELECT",
      "db_roles SELECT",
      "db_roles SELECT",
    ]);

    const { warnings } = await get("databases/main/permissions", { user: "cat" });
    for (const { fix = "" } of warnings)
      await cluster.postgres.sql(fix.replace("NEW_OWNER", "owner"), "firm");
    expect(await reads()).toEqual(tables.map(() => "42501"));
    expect(await listed()).toEqual([]);
  });

  it("do not count an earlier person's account for a later one of the name", async () => {
    await cluster.postgres.sql("ALTER TABLE side.owned OWNER TO cat", "firm");
    expect(await who("owned", "cat")).toHaveLength(1);
    await cluster.api.request("DELETE", "/v1/resources/user/cat");
    await cluster.create(user("cat", ["side"]));
    expect(await who("owned", "cat")).toEqual([]);
    expect(await tries("cat", "firm", "TABLE side.owned")).toEqual(["42501"]);
  });

  it("list no one whom the database would turn away", async () => {
    await cluster.create(
      own("lost", { ...reading("hr"), db_roles: ["missing"] }),
      user("dan", ["lost"]),
      user("reports", ["hr"]),
    );
    for (const [name, cause] of [
      ["dan", "does not exist"],
      ["reports", "postern does not manage"],
    ]) {
      await expect(tries(name, "firm")).rejects.toThrow(cause);
      expect(await who("staff", name)).toEqual([]);
      const { objects, warnings } = await get("databases/main/permissions", { user: name });
      expect([objects, warnings]).toEqual([[], [{ message: expect.stringContaining(cause) }]]);
    }
    await cluster.api.request("DELETE", "/v1/resources/user/reports");
  });

  it("answer the auditor preset, which still sees no secret", async () => {
    await cluster.create(user("aud", ["auditor"]));
    const api = await cluster.apiAs("aud");
    expect((await get("access", { user: "eve" }, api)).entries).toHaveLength(1);
    expect((await get("databases/main/access", { table: "staff" }, api)).total).toBe(1);
    await expect(get("resources/db/main", { with_secrets: true }, api)).rejects.toThrow(
      "access denied",
    );
  });

  it("compare outcomes in a preview, and say where they could not look", async () => {
    const keeper = (...schemas: string[]) =>
      own("keeper", reading(...schemas), { db_permissions: [deny({ secret: "yes" }, "*")] });
    await cluster.create(keeper("inventory"), user("kim", ["keeper"]));
    expect(await preview(keeper("inventory", "hr"))).toEqual([
      "kim gain in firm, SELECT on hr.staff.id",
    ]);
    expect(await preview(keeper("invent*"))).toEqual([]);

    await cluster.create(
      db("down", { env: "test" }, { uri: `127.0.0.1:${await freePort()}`, ...MANAGED }),
    );
    const content = JSON.stringify(keeper("invent*"));
    const { stdout, stderr } = await cluster.run(["create", "-f", "--dry-run", "-"], {
      input: content,
    });
    expect(stdout).toContain("Who gains or loses access is not known");
    expect(stderr).toContain("gains and losses of kim on the objects of db/down are left out");
    await cluster.api.request("DELETE", "/v1/resources/db/down");
  });
});

describe("a second resource for one server", () => {
  const connect = (service: string, dbUser: string) =>
    cluster.connect("max", { service, dbUser, dbName: "postgres" }).then((client) => client.end());

  beforeAll(async () => {
    const other = await cluster.addPostgres("other");
    await other.sql("CREATE ROLE admin LOGIN CREATEROLE; CREATE ROLE eve LOGIN");
    await cluster.create(
      db("other", { env: "open" }, { uri: `127.0.0.1:${other.port}` }),
      server("alias", { env: "open" }, "localhost"),
      server("managed-alias", { env: "open" }, "localhost", {
        admin_user: { name: "postgres", marker_role: "other-marker" },
      }),
    );
    await cluster.addUser("max", {
      allow: { db_labels: { env: "open" }, db_users: ["*"], db_names: ["*"] },
    });
  });

  it.each(["alias", "managed-alias"])(
    "%s opens neither the admin user nor a person's account",
    async (service) => {
      const eve = await cluster.connect("eve", { dbUser: "eve", dbName: "firm" });
      await expect(connect(service, "admin")).rejects.toThrow("is this server's admin_user");
      await expect(connect(service, "eve")).rejects.toThrow("a person's own account");
      await connect(service, "reports");
      await eve.end();
      const { remarks } = await get("access/explain", {
        user: "max",
        db_service: service,
        db_user: "admin",
      });
      expect(remarks).toEqual([expect.stringContaining("the server is asked before the login")]);
    },
  );

  it("does not open the account of someone who is gone, nor hide the server's own refusal", async () => {
    await cluster.postgres.sql(
      `CREATE ROLE gone LOGIN; COMMENT ON ROLE gone IS 'postern v1 {"user":"gone"}'`,
    );
    await expect(connect("alias", "gone")).rejects.toThrow("a person's own account");
    await expect(connect("alias", "nobody")).rejects.toThrow('role "nobody" does not exist');
    // A DBA has taken it out of the marker role, and a role names it.
    await cluster.addUser("ned", { allow: { ...ANYTHING, db_users: ["gone"] } });
    for (const service of ["main", "alias"])
      await (await cluster.connect("ned", { service, dbUser: "gone" })).end();
  });

  it("is pointed out by the reports on the first, and by a preview that takes its admin user", async () => {
    const { warnings } = await get("databases/main/access", { table: "staff" });
    const twins = warnings.flatMap(
      ({ message }) => /^db\/(\S+) has .* lets in max/.exec(message)?.[1] ?? [],
    );
    expect(twins).toEqual(["alias", "managed-alias"]);
    expect(await preview(server("main", { env: "test" }, "127.0.0.1"))).toContainEqual(
      expect.stringMatching(/^db\/alias seems to be the server of db\/main too/),
    );
  });

  it("leaves accounts of those names on another server open", async () => {
    for (const name of ["admin", "eve"])
      await expect(connect("other", name)).resolves.toBeUndefined();
  });
});
