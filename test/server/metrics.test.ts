import { readFile } from "node:fs/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { packagePath } from "../../src/common/package.js";
import { runCli } from "../support/cli.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { db } from "../support/resources.js";
import { freePort } from "../support/server-process.js";
import { requestEncryption, openSocket } from "../support/wire-client.js";

let cluster: Cluster;
let address: string;

const scrape = async () => (await fetch(`http://${address}/metrics`)).text();
async function value(series: string): Promise<number> {
  const line = (await scrape()).split("\n").find((each) => each.startsWith(`${series} `));
  return Number(line?.slice(series.length));
}

beforeAll(async () => {
  address = `127.0.0.1:${await freePort()}`;
  cluster = await startCluster({ config: { postern: { diag_addr: address } } });
  await cluster.addUser("alice");
});
afterAll(() => cluster.stop());

test("sessions, refusals and statements are counted, and no name is given away", async () => {
  const open = 'postern_sessions{access_through="proxy_service"}';
  const client = await cluster.connect("alice");
  await client.query("SELECT pg_sleep(0.11); SELECT 2");
  await expect(client.query("SELECT 1/0")).rejects.toThrow("division");
  await cluster.addUser("mallory", {});
  await expect(cluster.connect("mallory")).rejects.toThrow("denied");

  expect(await value(open)).toBe(1);
  expect(await value('postern_sessions_started_total{access_through="proxy_service"}')).toBe(1);
  expect(await value('postern_connections_refused_total{reason="access_denied"}')).toBe(1);
  expect(await value('postern_statements_total{outcome="ok"}')).toBe(2);
  expect(await value('postern_statements_total{outcome="error"}')).toBe(1);
  expect(await value("postern_statement_duration_seconds_count")).toBe(3);
  expect(await value("postern_statement_duration_seconds_sum")).toBeGreaterThan(0.1);
  expect(await value("postern_audit_writable")).toBe(1);
  expectAbsent(/alice|mallory|pg_sleep/, [await scrape(), "postern_statements_total"]);

  await client.end();
  await expect.poll(() => value(open)).toBe(0);
});

test("provisioning is timed", async () => {
  const uri = `127.0.0.1:${cluster.postgres.port}`;
  const spec = { uri, admin_user: { name: "postgres" } };
  await cluster.create(db("own", {}, spec));
  await cluster.addUser("pat", {
    options: { create_db_user_mode: "keep" },
    allow: { db_labels: { "*": "*" }, db_names: ["*"] },
  });
  await (await cluster.connect("pat", { service: "own", dbUser: "pat" })).end();
  expect(await value("postern_provisioning_duration_seconds_count")).toBe(1);
});

test("a failing sink's lag grows while the log's own does not", async () => {
  const url = `http://127.0.0.1:${await freePort()}`;
  const sinks = [
    { name: "down", type: "http", url },
    { name: "up", type: "stdout" },
  ];
  await cluster.create({ kind: "audit_config", spec: { sinks } });
  await expect.poll(() => value('postern_audit_sink_lag_seconds{sink="down"}')).toBeGreaterThan(2);
  await expect.poll(() => value('postern_audit_sink_lag_seconds{sink="up"}')).toBe(0);
  await expect.poll(() => value("postern_audit_lag_seconds")).toBeLessThan(2);
});

test("the manual names every metric of postern's, and only metrics that exist", async () => {
  const pages = ["docs/reference/metrics.md", "docs/guides/operate.md"];
  const manual = await Promise.all(pages.map((page) => readFile(packagePath(page), "utf8")));
  const named = new Set(manual.join().match(/\b(?:postern|nodejs|process)_[a-z]\w+/g));
  const served = Array.from((await scrape()).matchAll(/^# TYPE (\S+)/gm), ([, name]) => name);
  const linuxOnly = (name) => process.platform !== "linux" && name.endsWith("_fds");
  expect([...named].filter((name) => !served.includes(name) && !linuxOnly(name))).toEqual([]);
  expect(served.filter((name) => name.startsWith("postern_") && !named.has(name))).toEqual([]);
});

test("the diagnostics address has health and no API, and the main port has no metrics", async () => {
  const status = async (path) => (await fetch(`http://${address}${path}`)).status;
  const paths = ["/healthz", "/readyz", "/v1/webapi/ping"];
  expect(await Promise.all(paths.map(status))).toEqual([200, 200, 404]);
  const plain = await fetch(`http://${cluster.proxy}/metrics`, { redirect: "manual" });
  expectAbsent("postern_sessions", [await plain.text(), `https://${cluster.proxy}`]);
});

test("a busy diagnostics address stops the start, and names its flag", async () => {
  const flags = ["--listen", "127.0.0.1:0", "--diag-addr", address];
  const { status, stderr } = await runCli(["start", "--data-dir", `${cluster.folder}/2`, ...flags]);
  expect(status).toBe(1);
  expect(stderr).toMatch(/the port is in use[^]*--diag-addr/);
});

test("a stranger's failed handshake does not look like a database that is down", async () => {
  const refusals = (reason: string) =>
    value(`postern_connections_refused_total{reason="${reason}"}`);
  const socket = await openSocket(cluster.port);
  await requestEncryption(socket);
  socket.end("this is no TLS");
  await expect.poll(() => refusals("handshake_failed")).toBe(1);
  expectAbsent('reason="unreachable"', [await scrape(), 'reason="handshake_failed"']);
});
