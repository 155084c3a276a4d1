import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { outputOf } from "../support/cli.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { startInProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import type { Person } from "../support/person.js";
import { psql, recordOf, through, valueOf } from "../support/queries.js";
import { db, user } from "../support/resources.js";

let cluster: Cluster;
let alice: Person;

beforeAll(async () => {
  cluster = await startCluster();
  await cluster.postgres.sql(`
    CREATE ROLE reader LOGIN; CREATE ROLE alice LOGIN;
    CREATE TABLE orders AS SELECT generate_series(1, 3) AS id; GRANT SELECT ON orders TO reader`);
  const allow = { db_labels: { env: "test" }, db_users: ["reader"], db_names: ["postgres"] };
  await cluster.addUser("alice", { allow });
  await cluster.addUser("bob", { allow, deny: { db_labels: { env: "test" } } });
  alice = await (await cluster.person("alice")).login();
});
afterAll(() => cluster.stop());

async function signedByAdmin(user: string, ...flags: string[]) {
  const out = join(cluster.folder, `signed-${crypto.randomUUID()}`);
  await cluster.admin(
    "auth",
    "sign",
    "--format",
    "tls",
    "--user",
    user,
    "--db-service",
    "main",
    "--out",
    out,
    ...flags,
  );
  const [cert, key, ca] = await Promise.all(
    ["crt", "key", "cas"].map((end) => readFile(`${out}.${end}`, "utf8")),
  );
  return { cert, key, ca };
}

const asReader = (ssl: object) => ({
  host: "localhost",
  port: cluster.port,
  user: "reader",
  database: "postgres",
  ssl,
});

describeWith("psql", "psql through the tunnel", () => {
  it("has each statement on record, with the person and the outcome", async () => {
    const tunnel = await alice.tunnel("main");
    const [, url] = await tunnel.waitFor(/psql (\S+)/);
    expect(await outputOf(psql([url, "-c", "SELECT id FROM orders"]))).toBe("1\n2\n3\n");
    expect((await psql([url, "-c", "DELETE FROM orders"])).stderr).toContain("permission denied");
    await tunnel.stop();

    const read = await recordOf(cluster, "SELECT id FROM orders");
    expect(read).toMatchObject({
      user: "alice",
      db_service: "main",
      db_type: "self-hosted",
      db_origin: "dynamic",
      db_user: "reader",
      db_name: "postgres",
      result: { success: true, command_tag: "SELECT 3" },
    });
    expect(await recordOf(cluster, "DELETE FROM orders")).toMatchObject({
      user: "alice",
      result: { success: false, sqlstate: "42501" },
    });
    await cluster.event({ event: "db.session.end", sid: read.sid });
    const found = await cluster.admin("audit", "search", "--sid", read.sid, "--format", "json");
    expect(
      found
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line).event),
    ).toEqual(["db.session.start", "db.session.query", "db.session.result", "db.session.end"]);
  });
});

describe("pg with a certificate", () => {
  it("has each statement on record, with its parameters", async () => {
    const config = asReader(await signedByAdmin("alice"));
    expect(await valueOf(config, "SELECT current_user")).toBe("reader");

    const client = await cluster.connect("alice", { dbUser: "reader" });
    const sql = "SELECT id FROM orders WHERE id > $1 OR id = $2";
    expect((await client.query(sql, [2, null])).rows).toEqual([{ id: 3 }]);
    await client.end();
    expect(await recordOf(cluster, sql)).toMatchObject({
      user: "alice",
      db_query_parameters: ["2", null],
      result: { success: true },
    });
  });
});

describe("who is refused", () => {
  const refusal = (message: RegExp) => ({
    code: "28000",
    message: expect.stringMatching(message),
    hint: expect.stringMatching(/\w/),
  });

  it("a person whose role came to deny the database", async () => {
    await cluster.addUser("carol");
    const config = await cluster.connectionFor("carol", { dbUser: "reader" });
    await cluster.create(user("carol", ["carol", "bob"]));
    await expect(valueOf(config, "SELECT 1")).rejects.toMatchObject(refusal(/main/));
    await cluster.event({ code: "TDB00W", user: "carol", success: false });
  });

  it("an account that the role does not list", async () => {
    const config = await cluster.connectionFor("alice", { dbUser: "postgres" });
    await expect(valueOf(config, "SELECT 1")).rejects.toMatchObject(refusal(/postgres/));
    await cluster.event({ code: "TDB00W", user: "alice", db_user: "postgres" });
  });

  it("a denied person at the CLI, in the same words as for a database that does not exist", async () => {
    const bob = await (await cluster.person("bob")).login();
    const forbidden = await bob.run(["proxy", "db", "main", "--tunnel"]);
    const unknown = await bob.run(["proxy", "db", "nowhere", "--tunnel"]);
    expect(forbidden.status).toBe(1);
    expect(unknown).toEqual({
      ...forbidden,
      stderr: forbidden.stderr.replaceAll("main", "nowhere"),
    });
  });

  it("an expired certificate", async () => {
    const config = asReader(await signedByAdmin("alice", "--ttl", "1s"));
    await expect
      .poll(() => valueOf(config, "SELECT 1").catch((error) => error))
      .toMatchObject(refusal(/expired/));
  });

  it("a certificate for the same name from another cluster's CA", async () => {
    const other = await startInProcess({ postgres: false });
    await other.addUser("alice");
    await other.create(db("main", { env: "test" }));
    const { cert, key } = await other.certificateFor("alice");
    await other.stop();
    const ca = await readFile(cluster.caFile);
    await expect(valueOf(asReader({ cert, key, ca }), "SELECT 1")).rejects.toMatchObject(
      refusal(/certificate/),
    );
  });

  it("a person's certificate at the database itself, though an account has their name", async () => {
    const { cert, key } = await cluster.certificateFor("alice");
    const ca = await cluster.admin("auth", "export", "--type", "db");
    const direct = { ...asReader({ cert, key, ca }), port: cluster.postgres.port, user: "alice" };
    await expect(valueOf(direct, "SELECT 1")).rejects.toThrow();
    await expect.poll(() => cluster.postgres.log()).toContain("certificate verify failed");
  });
});

describe.each(["restart", "kill"])("after a %s", (how) => {
  it("keeps resources, passwords, logins, certificates and the log, and the tunnel goes on", async () => {
    const tunnel = await alice.tunnel("main");
    const config = await cluster.connectionFor("alice", { dbUser: "reader" });
    await valueOf(config, `SELECT 'before the ${how}'`);
    const resources = await cluster.admin("get", "all");
    const events = await cluster.events();

    await cluster.server.stop(how === "kill" ? "SIGKILL" : "SIGTERM");
    await expect(valueOf(through(tunnel, { user: "reader" }), "SELECT 1")).rejects.toThrow(
      "cannot reach postern",
    );
    await cluster.start();

    expect(await cluster.admin("get", "all")).toBe(resources);
    expect((await cluster.events()).slice(0, events.length)).toEqual(events);
    expect(await valueOf(config, "SELECT 1")).toBe(1);
    expect(await valueOf(through(tunnel, { user: "reader" }), "SELECT 2")).toBe(2);
    await alice.login();
    await tunnel.stop();
    await cluster.admin("audit", "verify");
  });
});
