import { createPrivateKey, X509Certificate } from "node:crypto";
import { mkdir, mkdtemp, readFile, stat, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { outputOf, runProgram } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import { Person } from "../support/person.js";
import { programPath } from "../support/programs.js";
import { psql, recordOf, running } from "../support/queries.js";
import { db } from "../support/resources.js";
import { freePort } from "../support/server-process.js";

// It would break a shell command, a URL or a connection string that did not quote it.
const ODD_NAME = `it's $(a) "b" c=d&e/é`;
let cluster: InProcess;
let alice: Person;

beforeAll(async () => {
  cluster = await startInProcess({ config: { auth_service: { cluster_name: "north" } } });
  await cluster.postgres.sql("CREATE ROLE reader LOGIN");
  await cluster.postgres.sql(`CREATE DATABASE "${ODD_NAME.replaceAll('"', '""')}"`);
  const database = (name: string, labels: object, description = "") =>
    db(name, labels, { uri: `127.0.0.1:${cluster.postgres.port}` }, { description });
  await cluster.create(
    database("orders", { env: "prod", team: "sales" }, "Who bought\x1b[2J what"),
    database("people", { env: "prod", team: "hr" }),
    database("vault", { env: "secret" }),
  );
  await cluster.addUser("alice", {
    allow: { db_labels: { env: ["test", "prod"] }, db_users: ["reader"], db_names: ["*"] },
  });
  alice = await (await cluster.person("alice")).login();
});
afterAll(() => cluster.stop());

const json = async (...args: string[]) => JSON.parse(await alice.cli(...args, "--format", "json"));
const withPsql = () => ({ PATH: `${dirname(programPath("psql"))}:${process.env.PATH}` });

describe("db ls", () => {
  it.each([
    [[], ["main", "orders", "people"]],
    [["env=prod,team=hr"], ["people"]],
    [["--search", "bought"], ["orders"]],
    [["env=prod", "--query", 'labels["team"] != "hr"', "--all"], ["orders"]],
  ])("with %j lists %j", async (args, names) => {
    expect((await json("db", "ls", ...args)).map(({ name }) => name)).toEqual(names);
  });

  it("shows a description's control characters as text", async () => {
    expect(await alice.cli("db", "ls", "-v")).toMatch(
      /^orders +Who bought\\x1B\[2J what +reader .* env=prod,team=sales/m,
    );
  });
});

describeWith("psql", "db login", () => {
  it("gives psql a service, variables and a command that work, whatever the names hold", async () => {
    const file = join(alice.home, ".pg_service.conf");
    await writeFile(file, "# Mine\n[mine]\nhost=elsewhere\n");
    await alice.cli("db", "login", "orders", "--db-name", ODD_NAME);
    const env = { ...alice.env, ...withPsql(), PGSERVICEFILE: file };
    const sql = "SELECT current_user || ' in ' || current_database()";
    const inShell = (command: string) =>
      outputOf(runProgram("sh", ["-c", `${command} -Atc "${sql}"`], { env }));

    const expected = `reader in ${ODD_NAME}\n`;
    expect(await inShell("psql service=north-orders")).toBe(expected);
    expect(await inShell(`${await alice.cli("db", "env")} psql`)).toBe(expected);
    expect(await inShell((await alice.cli("db", "config", "--format", "cmd")).trim())).toBe(
      expected,
    );
    expect(await outputOf(alice.run(["db", "connect", "--", "-Atc", sql], { env }))).toBe(expected);

    const { key } = await json("db", "config");
    await alice.cli("db", "logout", "orders");
    expect(await readFile(file, "utf8")).toBe("# Mine\n[mine]\nhost=elsewhere\n");
    await expect(stat(key)).rejects.toThrow("ENOENT");
    expect((await alice.run(["db", "env", "orders"])).stderr).toContain("postern db login orders");
  });

  it("honours PGSERVICEFILE, runs beside itself, is renewed by a login, and goes at logout", async () => {
    const pat = await new Person(
      "alice",
      await mkdtemp(join(cluster.folder, "pat-")),
      cluster,
    ).login();
    const env = { PGSERVICEFILE: join(pat.home, "elsewhere", "services") };
    await Promise.all(
      ["orders", "people", "people"].map((name) =>
        outputOf(pat.run(["db", "login", name], { env })),
      ),
    );
    expect((await readFile(env.PGSERVICEFILE, "utf8")).match(/^\[.*/gm).sort()).toEqual([
      "[north-orders]",
      "[north-people]",
    ]);
    expect(await outputOf(psql(["service=north-people", "-c", "SELECT 1"], { env }))).toBe("1\n");
    expect(await pat.run(["db", "config"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("orders, people"),
    });

    const { cert } = JSON.parse(
      await pat.cli("db", "config", "--labels", "team=hr", "--format", "json"),
    );
    const before = await readFile(cert, "utf8");
    await pat.login();
    expect(await readFile(cert, "utf8")).not.toBe(before);
    expect(await outputOf(psql(["service=north-people", "-c", "SELECT 2"], { env }))).toBe("2\n");

    await pat.cli("logout");
    expect(await readFile(env.PGSERVICEFILE, "utf8")).toBe("");
  });
});

describe("db config", () => {
  it("gives JDBC the certificate's key as RSA in PKCS#8 DER", async () => {
    await alice.cli("db", "login", "people");
    const config = await json("db", "config", "people");
    const key = createPrivateKey({
      key: await readFile(config.jdbc_key),
      format: "der",
      type: "pkcs8",
    });
    expect(key.asymmetricKeyType).toBe("rsa");
    expect(new X509Certificate(await readFile(config.cert)).checkPrivateKey(key)).toBe(true);
    expect(new URL(config.jdbc_url.slice("jdbc:".length)).searchParams.get("sslkey")).toBe(
      config.jdbc_key,
    );
    await alice.cli("db", "logout");
  });
});

describeWith("psql", "db connect", () => {
  it("is not led astray by PG variables, and fails when psql does", async () => {
    const env = {
      ...withPsql(),
      PGSERVICE: "none",
      PGHOSTADDR: "127.0.0.1",
      PGSSLMODE: "verify-full",
      PGUSER: "postgres",
    };
    const connect = (sql: string) =>
      alice.run(["db", "connect", "--labels", "team=hr", "--", "-Atc", sql], { env });
    expect(await outputOf(connect("SELECT session_user"))).toBe("reader\n");
    expect(await recordOf(cluster, "SELECT session_user")).toMatchObject({
      user: "alice",
      db_service: "people",
    });
    expect((await connect("SELECT 1/0")).status).toBe(1);
  });
});

describe("choosing what to connect to", () => {
  it("names the choices where several fit", async () => {
    expect(await alice.run(["db", "connect"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("main, orders, people"),
    });
    await cluster.addUser("bob", {
      allow: { db_labels: { env: "test" }, db_users: ["a", "b"], db_names: ["*"] },
    });
    const bob = await (await cluster.person("bob")).login();
    expect(await bob.run(["db", "connect"])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/main needs --db-user\n.*a, b/),
    });
  });

  it("gives a provisioned account the database roles that --db-roles picks", async () => {
    await cluster.postgres.sql("CREATE ROLE sales; CREATE ROLE hr");
    await cluster.create(
      db(
        "auto",
        { env: "auto" },
        { uri: `127.0.0.1:${cluster.postgres.port}`, admin_user: { name: "postgres" } },
      ),
    );
    const allow = { db_labels: { env: "auto" }, db_names: ["postgres"], db_roles: ["sales", "hr"] };
    await cluster.addUser("carol", { allow, options: { create_db_user_mode: "keep" } });
    const carol = await (await cluster.person("carol")).login();
    const sql =
      "SELECT concat_ws(',', current_user, pg_has_role('sales', 'member'), pg_has_role('hr', 'member'))";
    expect(await carol.cli("db", "exec", sql, "--dbs", "auto", "--db-roles", "hr")).toContain(
      "carol,f,t",
    );
    expect(
      (await carol.run(["db", "exec", sql, "--dbs", "auto", "--db-roles", "postgres"])).status,
    ).toBe(1);
  });
});

describe("db connect without psql", () => {
  it("runs the built-in shell", async () => {
    const connect = (input: string) =>
      alice.run(["db", "connect", "orders"], { env: { PATH: "/nowhere" }, input });
    expect(await outputOf(connect("SELECT 6 * 7 AS answer;"))).toMatch(/answer[^]*42/);
    expect(await recordOf(cluster, "SELECT 6 * 7 AS answer;")).toMatchObject({
      user: "alice",
      db_service: "orders",
    });
    expect(await connect("SELECT 1/0;")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("division by zero"),
    });
  });
});

describe("db exec", () => {
  it("runs on each database that fits, and labels the lines", async () => {
    const output = await alice.cli(
      "db",
      "exec",
      "SELECT 'on each' AS here",
      "--labels",
      "env=prod",
      "--no-confirm",
      "--parallel",
      "2",
    );
    expect(output.match(/^\[\w+\](?=.*on each)/gm).sort()).toEqual(["[orders]", "[people]"]);
  });

  it("runs nothing unasked, or if a name is wrong", async () => {
    const exec = (...flags: string[]) => alice.run(["db", "exec", "SELECT 'never'", ...flags]);
    expect(await exec("--labels", "env=prod")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("--no-confirm"),
    });
    expect((await exec("--labels", "", "--no-confirm")).status).toBe(2);
    expect((await exec("--dbs", "orders,vault")).status).toBe(1);
    await alice.cli("db", "exec", "SELECT 'asked'", "--dbs", "orders");
    expectAbsent("'never'", [await cluster.events(), "'asked'"]);
  });

  it("goes on past a database that is down, and writes files and a summary", async () => {
    await cluster.create(db("down", { env: "test" }, { uri: `127.0.0.1:${await freePort()}` }));
    const folder = join(alice.home, "results");
    await mkdir(folder);
    await writeFile(join(folder, "orders.output"), "An earlier run's", { mode: 0o644 });
    const outcome = await alice.run([
      "db",
      "exec",
      "SELECT 'filed'",
      "--dbs",
      "down,orders",
      "--output-dir",
      folder,
    ]);
    expect(outcome).toMatchObject({ status: 1, stdout: "" });
    const summary = JSON.parse(await readFile(join(folder, "summary.json"), "utf8"));
    expect(summary).toMatchObject({
      success: 1,
      failure: 1,
      databases: [{ database: "down", success: false }, { success: true }],
    });
    expect(await readFile(summary.databases[1].output_file, "utf8")).toContain("filed");
    expect((await stat(join(folder, "orders.output"))).mode & 0o777).toBe(0o600);
  });

  it("cancels its statement on Ctrl-C, and starts no other", async () => {
    const sql = "SELECT pg_sleep(600)";
    const exec = alice.start(["db", "exec", sql, "--dbs", "orders,people"]);
    await expect.poll(() => running(cluster, sql)).toBe(1);
    expect((await exec.stop("SIGINT")).status).toBe(1);
    await expect.poll(() => running(cluster, sql)).toBe(0);
    expect(await cluster.events({ event: "db.session.query", db_query: sql })).toMatchObject([
      { db_service: "orders" },
    ]);
  });
});
