// One server's way from SQLite to a shared database, and on to several workers.
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { startPostgres, type Postgres } from "../support/postgres.js";
import { sharing, urlOf } from "../support/servers.js";

let state: Postgres, cluster: Cluster, backup: string;

const withKey = (...args: string[]) =>
  cluster.run([...args, "-c", cluster.configFile], { env: sharing(state).env });
const tryToStart = () => withKey("start", "--listen", cluster.proxy);
const logLines = (message: string) =>
  cluster.server.stderr
    .split("\n")
    .filter((line) => line.includes(message))
    .map((line) => JSON.parse(line));

async function run(text: string) {
  const client = await cluster.connect("ann");
  await client.query(text);
  await client.end();
}

async function events(type: string) {
  const query = { type, order: "oldest" };
  return (await cluster.api.request("GET", "/v1/audit/events", { query })).events;
}

beforeAll(async () => {
  state = await startPostgres();
  cluster = await startCluster({ env: sharing(state).env });
  backup = join(cluster.folder, "backup.json");
});
afterAll(async () => {
  await cluster.stop().finally(() => state.stop());
});

test("backup and restore move a server to PostgreSQL with its CAs, its users and its log", async () => {
  await cluster.addUser("ann");
  await run("SELECT 'on SQLite'");
  await cluster.admin("backup", backup);
  await cluster.server.stop();
  await cluster.configure(sharing(state).config);
  expect((await tryToStart()).stderr).toMatch(/shared database is empty.*postern restore/s);
  expect((await withKey("restore", backup)).stdout).toMatch(/into the shared database/);

  await cluster.start();
  expect(cluster.server.stderr).toMatch(/postern\.db.*unencrypted keys; delete it/);
  await rm(join(cluster.dataDir, "postern.db"));
  await run("SELECT 'on PostgreSQL'");
  const [before, after] = await events("db.session.query");
  expect([before.db_query, after.db_query]).toEqual([
    "SELECT 'on SQLite'",
    "SELECT 'on PostgreSQL'",
  ]);
  const [{ server_id }, second] = await events("db.session.start");
  expect(second).toMatchObject({ server_id });
  await cluster.event({ event: "backup.restore" });
  expect((await withKey("restore", backup, "--force")).stderr).toMatch(/is running/);
});

test("its folder then holds no private key, verifies by itself, and does not start without the database", async () => {
  await cluster.server.stop();
  const member = await readFile(join(cluster.dataDir, "member.db"), "latin1");
  expectAbsent("PRIVATE KEY", [member, "PUBLIC KEY"]);
  expect(await cluster.admin("audit", "verify")).toMatch(/only this server's files.*intact/s);
  await cluster.configure({});
  expect((await tryToStart()).stderr).toMatch(/keeps its state in PostgreSQL/);
});

test("workers share the port, one that dies is replaced, and signals reach them all", async () => {
  const sections = { proxy_service: { workers: 2 } };
  await cluster.configure(sharing(state, sections, { conn_string: urlOf(state, "none") }).config);
  expect(await tryToStart()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/cannot use the shared database/),
  });

  await cluster.configure(sharing(state, sections).config);
  await cluster.start();
  await expect.poll(() => logLines("postern is ready")).toHaveLength(2);
  const workers = logLines("postern is ready");
  const used = async () => {
    await Promise.all([1, 2, 3].map(() => run("SELECT 'on a worker'")));
    return new Set((await events("db.session.start")).map(({ server_id }) => server_id));
  };
  await expect.poll(used).toEqual(new Set(workers.map(({ server_id }) => server_id)));

  await cluster.create({
    kind: "audit_config",
    spec: { sinks: [{ name: "out", type: "stdout" }] },
  });
  const long = `SELECT '${"x".repeat(1_000_000)}'`;
  await Promise.all(Array.from({ length: 8 }, () => run(long)));
  const printed = () =>
    cluster.server.stdout
      .split("\n")
      .slice(0, -1)
      .filter((line) => line.includes("xxx"))
      .map((line) => JSON.parse(line).db_query === long);
  await expect.poll(printed).toEqual(Array(8).fill(true));

  process.kill(workers[1].pid, "SIGKILL");
  await expect.poll(() => logLines("postern is ready")).toHaveLength(3);
  expect(logLines("postern is ready")[2].server_id).toBe(workers[1].server_id);
  cluster.server.child.kill("SIGHUP");
  await expect.poll(() => logLines("reloaded the config")).toHaveLength(2);
  expect(await cluster.admin("audit", "verify")).toMatch(/intact/);
  expect((await cluster.server.stop()).status).toBe(0);
  expect(logLines('"stopped"')).toHaveLength(2);
});

test("retention removes the log of a server that is gone, and says so", async () => {
  const { server_id } = logLines("postern is ready")[1];
  await state.sql(`UPDATE postern_audit_batches SET last_time = 0 WHERE server = '${server_id}'`);
  await cluster.configure(sharing(state).config);
  await cluster.start();
  await cluster.create({ kind: "audit_config", spec: { retention_period: "1d" } });
  const { files } = await cluster.event({ event: "audit.pruned" });
  expect(files).toEqual(Array(2).fill(expect.stringContaining(`${server_id}/`)));
  expect(await cluster.api.request("POST", "/v1/audit/verify")).toMatchObject({ ok: true });
  expect((await events("db.session.query"))[0].db_query).toBe("SELECT 'on SQLite'");
});
