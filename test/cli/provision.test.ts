import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { outcome } from "../support/queries.js";
import { allow, db, deny, importRule, ownAccount } from "../support/resources.js";
import { freePort } from "../support/server-process.js";

const OWNERSHIP = `
kind: db_object_import_rule
version: v1
metadata: { name: ownership }
spec:
  priority: 100
  database_labels:
    - { name: env, values: [staging, dev, prod] }
  mappings:
    - add_labels: { project: horizon }
      match: { table_names: ['*'] }
      scope:
        database_names: [horizon, horizon_v2]
        schema_names: [application, data_import]
    - add_labels: { dept: hr }
      match: { table_names: ['*'] }
      scope:
        schema_names: [recruitment, salaries, pto, hr_scratchpad]
`;

let cluster: Cluster;
const database = (name: string, spec: object = {}) =>
  db(
    name,
    { env: "dev" },
    {
      uri: `127.0.0.1:${cluster.postgres.port}`,
      admin_user: { name: "admin" },
      ...spec,
    },
  );
const connect = (user: string) => cluster.connect(user, { dbUser: user, dbName: "horizon" });
const json = async (...args: string[]) =>
  JSON.parse((await cluster.run(["db", ...args, "--format", "json"])).stdout);
const lines = (text: string) => text.split("\n").map((line) => line.replace(/ {2,}/g, " | "));

beforeAll(async () => {
  cluster = await startCluster();
  await cluster.postgres.sql(`CREATE ROLE admin LOGIN CREATEROLE; CREATE ROLE owner ROLE admin;
    CREATE ROLE payroll ADMIN admin; CREATE ROLE reports LOGIN`);
  await cluster.postgres.sql("CREATE DATABASE horizon OWNER owner");
  await cluster.postgres.sql(
    `SET ROLE owner; CREATE SCHEMA salaries; CREATE SCHEMA pto; CREATE SCHEMA application;
     CREATE TABLE salaries.staff (id int, salary int); CREATE TABLE pto.hr_scratchpad (id serial);
     CREATE TABLE pto.sales_leave (id int); CREATE TABLE application.jobs (id int); CREATE TABLE news (id int);
     CREATE VIEW salaries.roster AS TABLE salaries.staff`,
    "horizon",
  );
  await cluster.create(
    database("main"),
    OWNERSHIP,
    importRule(
      "sales",
      [{ match: { table_names: ["sales_*"] }, add_labels: { dept: "sales" } }],
      200,
    ),
  );
  const hr = { object_kind: "table", dept: "hr" };
  await cluster.addUser(
    "hana",
    ownAccount({
      allow: [
        allow(hr, "SELECT"),
        allow({ ...hr, name: "hr_scratchpad" }, "SELECT", "UPDATE", "DELETE", "INSERT"),
      ],
      deny: [deny({ dept: "sales" }, "*")],
    }),
  );
  await cluster.addUser(
    "rita",
    ownAccount({ allow: [allow({ object_kind: "table", schema: "public" }, "SELECT")] }),
  );
});
afterAll(() => cluster.stop());

describe("through the server", () => {
  it("gives what the roles say, by SELECT, INSERT, UPDATE and DELETE", async () => {
    const tables = [
      "salaries.staff",
      "pto.hr_scratchpad",
      "pto.sales_leave",
      "application.jobs",
      "news",
    ];
    const tryAll = async (user: string) => {
      const client = await connect(user);
      const worked = [];
      for (const table of tables) {
        const statements = [
          `SELECT * FROM ${table}`,
          `INSERT INTO ${table} DEFAULT VALUES`,
          `UPDATE ${table} SET id = 1`,
          `DELETE FROM ${table}`,
        ];
        for (const sql of statements) {
          const result = await outcome(client, sql);
          if (result !== "42501") worked.push(`${sql.split(" ")[0]} ${table} ${result}`);
        }
      }
      await client.end();
      return worked;
    };
    expect(await tryAll("hana")).toEqual([
      "SELECT salaries.staff ok",
      ...["SELECT", "INSERT", "UPDATE", "DELETE"].map((verb) => `${verb} pto.hr_scratchpad ok`),
    ]);
    expect(await tryAll("rita")).toEqual(["SELECT news ok"]);
    await cluster.event({ code: "TDB09I", user: "hana", username: "hana" });
  });

  it("gives the db_roles that a role names and that traits supply", async () => {
    await cluster.postgres.sql(
      `CREATE ROLE reader ADMIN admin; CREATE ROLE author ADMIN admin;
       GRANT SELECT ON news TO reader; GRANT INSERT ON news TO author`,
      "horizon",
    );
    const dbRoles = ["reader", "{{internal.db_roles}}", "{{external.db_roles}}"];
    const metadata = { name: "otto" };
    await cluster.create(
      { kind: "role", version: "v7", metadata, spec: ownAccount({ dbRoles }) },
      { kind: "user", metadata, spec: { roles: ["otto"], traits: { db_roles: ["author"] } } },
    );
    const client = await connect("otto");
    const results = [];
    for (const sql of ["TABLE news", "INSERT INTO news VALUES (1)", "DELETE FROM news"]) {
      results.push(await outcome(client, sql));
    }
    await client.end();
    expect(results).toEqual(["ok", "ok", "42501"]);
    for (const kind of ["user", "role"])
      await cluster.api.request("DELETE", `/v1/resources/${kind}/otto`);
  });

  it("disables what a killed proxy left, even where the admin user cannot enter postgres", async () => {
    await cluster.postgres.sql("REVOKE CONNECT ON DATABASE postgres FROM PUBLIC");
    void outcome(await connect("hana"), "SELECT pg_sleep(600)");
    const state = () =>
      cluster.postgres.sql(`SELECT rolcanlogin AS login,
          (SELECT count(*)::int FROM pg_auth_members WHERE member = r.oid) AS memberships,
          (SELECT count(*)::int FROM pg_stat_activity WHERE usesysid = r.oid AND state = 'active') AS running
        FROM pg_roles r WHERE rolname = 'hana'`);
    await expect.poll(state).toEqual([{ login: true, memberships: 2, running: 1 }]);
    const before = (await cluster.events({ code: "TDB09I", user: "hana" })).length;

    await cluster.kill();
    await cluster.start();
    await expect.poll(state).toEqual([{ login: false, memberships: 1, running: 0 }]);
    await expect
      .poll(() => cluster.events({ code: "TDB09I", user: "hana" }))
      .toHaveLength(before + 1);
    await cluster.postgres.sql("GRANT CONNECT ON DATABASE postgres TO PUBLIC");
  });
});

describe("seeing before doing", () => {
  beforeAll(async () => {
    await cluster.postgres.sql(
      `SET ROLE owner; GRANT USAGE ON SCHEMA salaries TO payroll, reports;
       GRANT SELECT ON salaries.staff TO payroll; GRANT SELECT (id), DELETE ON salaries.staff TO reports;
       GRANT SELECT (salary) ON salaries.roster TO PUBLIC;
       CREATE FUNCTION total() RETURNS bigint SECURITY DEFINER RETURN (SELECT sum(salary) FROM salaries.staff)`,
      "horizon",
    );
    const match = { table_names: ["staff"], column_names: ["salary", "ssn"] };
    await cluster.create(importRule("sensitive", [{ match, add_labels: { sensitive: "yes" } }]));
    await cluster.addUser(
      "lee",
      ownAccount({
        dbRoles: ["payroll"],
        allow: [allow({ schema: "salaries" }, "SELECT", "TRIGGER")],
        deny: [deny({ sensitive: "yes" }, "*"), deny({ name: "renamed" }, "*")],
      }),
    );
    await cluster.addUser("sam", {
      allow: { db_labels: { "*": "*" }, db_names: ["*"], db_users: ["reports"] },
    });
  });

  it("db objects shows each label with the rule that set it", async () => {
    const { stdout, stderr } = await cluster.run(["db", "objects", "main"]);
    expect(lines(stdout)).toEqual(
      expect.arrayContaining([
        "horizon | table | application.jobs | ownership | project=horizon",
        "horizon | table | pto.sales_leave | sales | dept=sales",
        "horizon | column | salaries.staff.salary | ownership | dept=hr",
        "horizon | column | salaries.staff.salary | sensitive | object_kind=column,sensitive=yes",
      ]),
    );
    expect(stderr).toContain('import rule "sensitive", mappings[0]: column "ssn" matches nothing');
    expect((await json("objects", "main", "--db-name", "postgres")).objects).toEqual([]);
  });

  it("db permissions says what and why, and warns of every other way in", async () => {
    const { stdout, stderr, status } = await cluster.run([
      "db",
      "permissions",
      "main",
      "--user",
      "lee",
    ]);
    expect(status).toBe(0);
    expect(lines(stdout)).toContainEqual(
      expect.stringMatching(
        /^horizon \| view \| salaries.roster \| SELECT \(id\) \| SELECT \(salary\), TRIGGER \| role "lee" allows .* carried over from salaries.staff.salary; TRIGGER is withheld/,
      ),
    );
    expect(stderr.match(/(?<=^warning: ).*/gm)).toEqual([
      'role "lee" denies * on {name=renamed}, which matches nothing',
      'import rule "sensitive", mappings[0]: column "ssn" matches nothing',
      "horizon: salaries.roster.salary is denied, but still reachable through PUBLIC (SELECT)",
      'horizon: salaries.staff.salary is denied, but still reachable through the db_role "payroll" (SELECT)',
      expect.stringContaining(
        "may be reachable through the SECURITY DEFINER function public.total()",
      ),
    ]);
    expect(await cluster.postgres.sql("SELECT FROM pg_roles WHERE rolname = 'lee'")).toEqual([]);
  });

  it("a dry run of an import rule says who would gain or lose which objects", async () => {
    const preview = async (...resources: object[]) => {
      const files = [{ name: "f", content: JSON.stringify(resources) }];
      const body = { files, replace: true, dry_run: true };
      const { access, warnings } = await cluster.api.request("POST", "/v1/resources", { body });
      return [...access.changes.map((each) => Object.values(each).join(" ")), ...warnings];
    };
    const labelling = (match: object, add_labels: object) => [{ match, add_labels }];

    const moved = importRule("sensitive", labelling({ column_names: "id" }, { sensitive: "yes" }));
    // The rest he holds through payroll and PUBLIC, before and after.
    expect(await preview(moved)).toEqual([
      "lee loss in horizon, SELECT on salaries.roster.id main",
    ]);
    const widened = importRule("news", labelling({ table_names: "news" }, { dept: "hr" }));
    expect(await preview(widened)).toEqual(["hana gain in horizon, SELECT on public.news main"]);

    await cluster.create(database("down", { uri: `127.0.0.1:${await freePort()}` }));
    expect((await preview(widened)).at(-1)).toMatch(/objects of db\/down are left out/);
    await cluster.api.request("DELETE", "/v1/resources/db/down");
  });

  it("db who covers rules, db_roles and shared accounts", async () => {
    expect(
      lines(await cluster.admin("db", "who", "main", "--table", "staff")).slice(2, -1),
    ).toEqual([
      "horizon | salaries.staff | hana | db_permissions | SELECT",
      "horizon | salaries.staff | lee | db_permissions | SELECT (id)",
      "horizon | salaries.staff | lee | db_roles: payroll | SELECT",
      "horizon | salaries.staff | sam | db_users: reports | SELECT (id), DELETE",
    ]);
    const page = await cluster.api.request("GET", "/v1/databases/main/access", {
      query: { search: "PTO.", offset: 1, limit: 1 },
    });
    expect(page).toMatchObject({
      db_names: ["horizon", "postgres"],
      total: 2,
      objects: [{ name: "sales_leave", holders: [] }],
    });
  });

  it("refuses a question that has no answer, and anyone without the rules", async () => {
    await cluster.create(database("plain", { admin_user: undefined }));
    const refusals = {
      "nowhere/objects": 'there is no db "nowhere"',
      "plain/objects": "has no admin user",
      "main/objects?db_name=nowhere": 'database "nowhere" does not exist',
      "main/access?table=nothing": 'no table or view "nothing"',
      "main/permissions?user=nobody": 'there is no user "nobody"',
      "main/permissions?user=sam": 'no role gives "sam" an account of their own',
    };
    const ask = (api, path: string) => {
      const url = new URL(path, "https://localhost/v1/databases/");
      return api.request("GET", url.pathname, { query: Object.fromEntries(url.searchParams) });
    };
    for (const [path, message] of Object.entries(refusals)) {
      await expect(ask(cluster.api, path)).rejects.toThrow(message);
    }
    await expect(
      cluster.api.request("GET", "/v1/databases/main/objects?db_name=nowhere"),
    ).rejects.toMatchObject({ hint: expect.stringMatching(/^Check the database's name/) });
    const asLee = await cluster.apiAs("lee");
    for (const topic of ["objects", "permissions?user=lee", "access", "check"]) {
      await expect(ask(asLee, `main/${topic}`)).rejects.toMatchObject({ code: "access_denied" });
    }
  });
});

describe("db check", () => {
  const findings = async (name: string, status = "failed") => {
    const answer = await cluster.api.request("GET", `/v1/databases/${name}/check`);
    return answer.findings.filter((finding) => finding.status === status);
  };

  it("passes a sound database", async () => {
    const checks = lines(await cluster.admin("db", "check", "main")).map((line) =>
      line.split(" | ", 2).join(" "),
    );
    expect(checks).toEqual([
      "ok network",
      "ok tls",
      "ok login",
      "ok login",
      "ok login",
      "ok rights",
      "ok bypass",
      "",
    ]);
  });

  it("names a fault of the network or of TLS, and exits 1", async () => {
    await cluster.create(
      database("closed", { uri: `127.0.0.1:${await freePort()}` }),
      database("misnamed", { tls: { server_name: "other.example.com" } }),
    );
    expect(await cluster.run(["db", "check", "closed"])).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/^failed +network .*ECONNREFUSED/),
    });
    expect(await findings("misnamed")).toMatchObject([{ check: "tls" }]);
  });

  it("tries the accounts that db_users names, with or without an admin user", async () => {
    await cluster.postgres.sql("ALTER ROLE reports RENAME TO former");
    const [login, ...others] = await findings("plain");
    expect([login.message, others]).toEqual([
      expect.stringContaining('"reports", from db_users'),
      [],
    ]);
    expect(login.fix).toContain('CREATE ROLE "reports" LOGIN;');
    await cluster.postgres.sql("ALTER ROLE former RENAME TO reports");
    expect(await findings("plain")).toEqual([]);
  });

  it("warns of each account that could not end a backend, with SQL that mends it", async () => {
    const sql = cluster.postgres.sql.bind(cluster.postgres);
    await sql("CREATE ROLE ender LOGIN CREATEROLE; CREATE ROLE enders");
    await cluster.create(
      database("hardened", { admin_user: { name: "ender", marker_role: "enders" } }),
    );
    const unable = async () =>
      (
        await cluster.api.request("GET", "/v1/databases/hardened/check", {
          query: { db_name: "postgres" },
        })
      ).findings.filter(({ message }) => message.includes("pg_terminate_backend"));
    await sql("REVOKE EXECUTE ON FUNCTION pg_terminate_backend FROM PUBLIC");
    const found = await unable();
    for (const name of ["reports", "ender", "enders"]) {
      const message = expect.stringContaining(`"${name}" may not`);
      expect(found).toContainEqual(expect.objectContaining({ status: "warning", message }));
    }
    for (const { fix } of found) await sql(fix);
    expect(await unable()).toEqual([]);
    await sql("GRANT EXECUTE ON FUNCTION pg_terminate_backend TO PUBLIC");
    await cluster.api.request("DELETE", "/v1/resources/db/hardened");
  });

  it("prints SQL that mends a missing admin user, and then its rights", async () => {
    await cluster.create(database("fresh", { admin_user: { name: "new admin" } }));
    const [login] = await findings("fresh");
    expect(login.fix).toContain('hostssl all "new admin" all cert');
    await cluster.postgres.sql(login.fix.split("\n")[1].replace("CREATEROLE", ""));

    const faults = await findings("fresh");
    expect(faults.map((fault) => fault.message).join("\n")).toMatch(
      /lacks CREATEROLE[^]*ADMIN OPTION on the role "payroll"[^]*lacks the grant option on/,
    );
    for (const { fix } of faults) await cluster.postgres.sql(fix, "horizon");
    expect(await findings("fresh")).toEqual([]);
  });

  it("names the pg_hba.conf line that provisioned accounts lack", async () => {
    await cluster.postgres.restart({ hba: ["hostssl all admin,reports all cert"] });
    const [fault, ...others] = await findings("main");
    expect([fault.fix, others]).toEqual(['hostssl all +"postern-auto-user" all cert', []]);
    await cluster.postgres.restart({ hba: ["hostssl all admin,reports all cert", fault.fix] });
    expect(await findings("main")).toEqual([]);
  });

  it("warns of a way in that skips postern, whether or not it may read pg_hba.conf", async () => {
    const hba = ["host all reports 127.0.0.1/32 trust", "hostssl all postgres 127.0.0.1/32 md5"];
    await cluster.postgres.restart({ hba: [...hba, "hostssl all all 127.0.0.1/32 cert"] });
    expect((await findings("main", "warning")).map((each) => each.message)).toEqual([
      '"reports" can log in without postern, with no password or certificate',
      expect.stringContaining('"postgres" can log in by password'),
    ]);
    await cluster.postgres.sql(
      "GRANT SELECT ON pg_hba_file_rules TO admin; GRANT EXECUTE ON FUNCTION pg_hba_file_rules TO admin",
    );
    expect((await findings("main", "warning")).map((each) => each.message)).toEqual([
      expect.stringContaining("line 1 lets postgres into all from the server's own host by trust"),
      expect.stringContaining("line 2 lets reports into all from 127.0.0.1"),
      expect.stringContaining("line 3 lets postgres into all from 127.0.0.1"),
    ]);
  });
});
