import { execFileSync } from "node:child_process";
import { appendFile, cp, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import { listLogFiles } from "../../src/audit/log/files.js";
import { runCli } from "../support/cli.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { describeWith } from "../support/needs.js";

let cluster: Cluster;
let folder: string;

const newestFile = async () => join(folder, (await listLogFiles(folder)).at(-1));
const rows = async () => (await cluster.postgres.sql("SELECT id FROM ran")).map(({ id }) => id);

beforeAll(async () => {
  cluster = await startCluster();
  folder = join(cluster.dataDir, "audit");
  await cluster.addUser("alice");
  await cluster.postgres.sql("CREATE TABLE ran (id text)");
});
afterAll(() => cluster.stop());

const moments = fc.sample(fc.integer({ min: 5, max: 600 }), {
  seed: Number(process.env.POSTERN_TEST_SEED ?? 7),
  numRuns: Number(process.env.POSTERN_TEST_RUNS ?? 4),
});

test.each(moments.map((moment, run) => [moment, run % 2 === 0 ? "interval" : "always"]))(
  "after kill -9 at statement %i with sync %s, all that ran is on record",
  async (moment, sync) => {
    const sinks = [{ name: "console", type: "stdout" }];
    await cluster.create({ kind: "audit_config", spec: { sync, sinks, max_file_bytes: 100_000 } });
    const clients = await Promise.all([1, 2, 3, 4].map(() => cluster.connect("alice")));
    let done = 0;
    const load = clients.map(async (client) => {
      for (;;) {
        await client.query("INSERT INTO ran VALUES ($1)", [crypto.randomUUID()]);
        if (++done === moment) await cluster.kill();
      }
    });
    await Promise.allSettled(load);
    expect(done).toBeGreaterThanOrEqual(moment);
    const printed = cluster.server.stdout;
    await appendFile(await newestFile(), '{"ei":9,"ev');
    expect(await cluster.admin("audit", "verify")).toContain("intact");

    await cluster.start();
    const queries = await cluster.events({ event: "db.session.query" });
    const recorded = new Set(queries.map((event) => event.db_query_parameters?.[0]));
    expect((await rows()).filter((id) => !recorded.has(id))).toEqual([]);
    expect(cluster.server.stderr).toContain("a torn last line");
    expect(await cluster.admin("audit", "verify")).toContain("intact");

    const { sid } = queries.at(-1);
    const end = await cluster.event({ sid, reason: "the server stopped unexpectedly" });
    expect(end.ei).toBe((await cluster.events({ sid })).length - 1);
    await expect.poll(() => printed + cluster.server.stdout).toContain(queries.at(-1).uid);
    await cluster.create({ kind: "audit_config", spec: {} });
  },
);

// A limit on the size of files stands in for a full disk: a write is cut short, and the next fails.
describeWith("prlimit", "with no room for the log", () => {
  test("statements are refused until there is, and no event is lost", async () => {
    cluster.expectLogError(/the audit log cannot be written/);
    const limit = (bytes) =>
      execFileSync("prlimit", [`--pid=${cluster.server.child.pid}`, `--fsize=${bytes}:`]);
    const client = await cluster.connect("alice");
    const connection = await cluster.connectionFor("alice");
    await cluster.admin("audit", "checkpoint");
    limit((await stat(await newestFile())).size + 100);

    const refusal = { code: "58030", message: expect.stringContaining("cannot be written") };
    await expect(client.query("INSERT INTO ran VALUES ('first')")).rejects.toMatchObject(refusal);
    await expect(new pg.Client(connection).connect()).rejects.toMatchObject(refusal);
    const status = await cluster.run(["audit", "status"]);
    expect([status.status, status.stdout]).toEqual([
      1,
      expect.stringContaining("cannot be written"),
    ]);

    limit("unlimited");
    await client.query("INSERT INTO ran VALUES ('second')");
    await client.end();
    expect((await rows()).filter((id) => id.length < 10)).toEqual(["second"]);
    const { sid, ei } = await cluster.event({ db_query: "INSERT INTO ran VALUES ('first')" });
    expect(await cluster.event({ sid, query_ei: ei })).toMatchObject({ outcome: "not_run" });
    expect(await cluster.admin("audit", "verify")).toContain("intact");
  });
});

test("a copy is verified with the public key alone, and --expect shows a cut-off end", async () => {
  const [copy, key, expected] = ["copy", "audit.pem", "end.json"].map((name) =>
    join(cluster.folder, name),
  );
  await writeFile(key, await cluster.admin("audit", "public-key"));
  await cluster.restart();
  await cluster.addUser("carol");
  await cluster.admin("audit", "checkpoint");
  await cp(folder, copy, { recursive: true });
  const last = join(copy, (await listLogFiles(copy)).at(-1));
  const lines = (await readFile(last, "utf8")).trimEnd().split("\n");
  const indented = JSON.stringify(JSON.parse(lines.at(-1)), null, 2);
  await writeFile(expected, Buffer.from(`\ufeff${indented}\r\n`, "utf16le"));
  const verify = (...flags) => runCli(["audit", "verify", copy, "--public-key", key, ...flags]);

  expect(await verify("--expect", lines.at(-1))).toMatchObject({ status: 0 });
  await writeFile(last, `${lines[0]}\n`);
  expect(await verify()).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("without --expect"),
  });
  expect(await verify("--expect", expected)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/jsonl:2: .*cut off/),
  });
});
