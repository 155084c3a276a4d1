import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { DAY } from "../../src/common/duration.js";
import { startLog, type Log } from "./log.js";

let log: Log;
let server;
let url: string;
let secretFile: string;
let accepted: { method: string; url: string; headers; body: string }[];
let statusFor: (body: string) => number;

const received = () => accepted.map(({ body }) => body).join("");
const status = () => log.audit.sinks.status[0];

beforeEach(async () => {
  accepted = [];
  statusFor = () => 200;
  server = createServer(async (request, response) => {
    const body = await text(request);
    response.statusCode = statusFor(body);
    const { method, url, headers } = request;
    if (response.statusCode === 200) accepted.push({ method, url, headers, body });
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  url = `http://127.0.0.1:${server.address().port}`;
  log = await startLog();
  secretFile = join(log.dataDir, "secret");
  await writeFile(secretFile, "\ufeffs3cr3t\r\n");
});
afterEach(async () => {
  vi.useRealTimers();
  await log.stop();
  server.close().closeAllConnections();
});

test("a sink that fails for a while, across restarts, gets every line and holds up retention", async () => {
  const sinks = [{ name: "a", type: "http", url, credentials: { token_file: secretFile } }];
  log.configureAudit({ sinks, retention_period: "1d" });
  await log.block("SELECT 'before'");
  await expect.poll(received).toContain("before");

  statusFor = () => 503;
  for (let run = 0; run < 2; run++) {
    await log.block(`SELECT 'during ${run}'`);
    await expect.poll(() => status().error).toContain("503");
    await log.closeAudit();
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 2 * DAY });
    await log.openAudit();
  }
  await expect.poll(() => status().error).toContain("503");
  expect(await log.files()).toHaveLength(3);

  statusFor = () => 200;
  await expect.poll(status).toMatchObject({ caught_up: true, error: undefined });
  await log.closeAudit();
  expect(received()).toBe(await log.text());
  expect(accepted[0].headers.authorization).toBe("Bearer s3cr3t");
});

test("Splunk gets each event in its envelope, and one too large for it holds nothing back", async () => {
  statusFor = (body) => (body.length > 10_000 ? 413 : 200);
  log.configureAudit({
    sinks: [{ name: "a", type: "splunk_hec", url, credentials: { token_file: secretFile } }],
  });
  await log.block("SELECT 1", "x".repeat(20_000), "SELECT 3");
  await expect.poll(received).toContain("SELECT 3");

  const envelopes = received()
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const queries = envelopes.filter(({ event }) => event.db_query);
  expect(queries.map(({ event }) => event.db_query.replace(/^x+/, "x"))).toEqual([
    "SELECT 1",
    "x[18976 more bytes in the audit log]",
    "SELECT 3",
  ]);
  expect(queries[0]).toMatchObject({
    time: Date.parse(queries[0].event.time) / 1000,
    source: "postern",
  });
  expect(accepted[0]).toMatchObject({
    url: "/services/collector/event",
    headers: { authorization: "Splunk s3cr3t" },
  });
});

test("S3 gets signed objects that join up to the log", async () => {
  const credentials = { access_key_id: "EXAMPLEKEY", secret_access_key_file: secretFile };
  const sink = { name: "a", type: "s3", bucket: "logs", prefix: "audit/", region: "eu-west-1" };
  log.configureAudit({ sinks: [{ ...sink, endpoint: url, credentials, batch_interval: "0s" }] });
  await log.block("SELECT 1");
  await expect.poll(received).toContain("SELECT 1");
  await log.block("SELECT 2");
  await log.closeAudit();

  expect(received()).toBe(await log.text());
  const [file] = await log.files();
  expect(accepted[0].method).toBe("PUT");
  expect(accepted[0].url).toContain(`/logs/audit/server-1/${file.slice(0, -6)}/000000000000.jsonl`);
  expect(accepted[0].headers.authorization).toMatch(
    /^AWS4-HMAC-SHA256 Credential=EXAMPLEKEY\/\d+\/eu-west-1\/s3/,
  );
});

test("a sink whose secret is missing says so, and sends nothing", async () => {
  log.configureAudit({
    sinks: [{ name: "a", type: "http", url, credentials: { token_env: "POSTERN_TEST_UNSET" } }],
  });
  await expect.poll(() => status().error).toContain("POSTERN_TEST_UNSET");
  expect(accepted).toEqual([]);
});
