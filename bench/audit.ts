// Search on a large audit log, and what it does to running sessions. The files are in the page cache.
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { listLogFiles } from "../src/audit/log/files.js";
import { openAuditService } from "../src/audit/service.js";
import { createLogger } from "../src/common/logger.js";
import { defaultSetting } from "../src/resources/view.js";
import { storePath } from "../src/server/data-folder.js";
import { openSqliteStore } from "../src/store/sqlite.js";
import { startCluster, type Cluster } from "../test/support/cluster.js";
import { generate, RARE_TEXT } from "./audit/generate.js";
import type { Bench } from "./support/bench.js";
import { median, percentile, time } from "./support/measure.js";

export default async function (bench: Bench): Promise<void> {
  const events = bench.small ? 300_000 : 10_000_000;
  const cluster = await startCluster();
  bench.defer(() => cluster.stop({ checkSchema: false }));
  await cluster.addUser("alice");
  const { shortSid, longSid } = await fillLog(cluster, events);
  const megabytes = await untilIndexed(join(cluster.dataDir, "audit"));
  bench.figure(`size of ${events.toLocaleString("en")} events`, megabytes, "MB");

  const command = async (...args: string[]) => {
    const rounds = [];
    for (let round = 0; round < 3; round++) rounds.push(await time(() => cluster.admin(...args)));
    return median(rounds);
  };
  const search = (...flags: string[]) => command("audit", "search", "--format", "json", ...flags);
  const second = { atMost: 1000 };
  bench.figure("audit search, the newest 100 events", await search("-n", "100"), "ms", second);
  bench.figure("audit search, a short session", await search("--sid", shortSid), "ms", second);
  bench.figure(
    "audit search, a session spread over all files",
    await search("--sid", longSid),
    "ms",
    second,
  );
  bench.figure("recordings ls", await command("recordings", "ls"), "ms");
  const chart = await time(() =>
    cluster.api.request("GET", "/v1/audit/activity", { query: { from: "2020-01-01T00:00:00Z" } }),
  );
  bench.figure("counts for the activity chart", chart, "ms");

  const grep = async () => {
    const query = { grep: RARE_TEXT.toUpperCase() };
    let found = 0;
    for await (const event of cluster.api.lines("GET /v1/audit/export", query))
      if (event.uid) found++;
    if (found < 990) throw new Error(`the text search found only ${found} of about 1,000 events`);
  };
  bench.figure("text search", megabytes / ((await time(grep)) / 1000), "MB/s", { atLeast: 200 });

  const client = await cluster.connect("alice");
  bench.defer(() => client.end());
  const sample = async (into: number[], until: Promise<unknown>) => {
    let over = false;
    const ended = until.finally(() => (over = true));
    while (!over) into.push(await time(() => client.query("SELECT 1")));
    await ended;
  };
  const [quiet, busy] = [[], []];
  await sample([], sleep(1000));
  for (let round = 0; round < 3; round++) {
    await sample(quiet, sleep(bench.small ? 300 : 3000));
    await sample(busy, grep());
  }
  for (const [name, percent] of [
    ["median", 50],
    ["p99", 99],
  ] as const) {
    const [normal, during] = [percentile(quiet, percent), percentile(busy, percent)];
    bench.figure(`a session's ${name} latency`, normal, "ms");
    bench.figure(`the same during a text search`, during / normal, "times", { atMost: 2 });
  }

  const verifying = await time(() => cluster.admin("audit", "verify"));
  bench.figure("audit verify", megabytes / (verifying / 1000), "MB/s");
}

async function fillLog(cluster: Cluster, events: number) {
  const { cluster_name, server_id } = await cluster.event({ event: "audit.checkpoint" });
  await cluster.server.stop();
  const store = await openSqliteStore(storePath(cluster.dataDir));
  const audit = await openAuditService({
    dataDir: cluster.dataDir,
    clusterName: cluster_name,
    serverId: server_id,
    records: store,
    settings: { setting: defaultSetting, onChange: () => () => {} },
    logger: createLogger("warn"),
  });
  const sids = await generate(audit, events);
  await audit.close();
  await store.close();
  await cluster.start();
  return sids;
}

/** Gives the log's size in MB. */
async function untilIndexed(folder: string): Promise<number> {
  const files = await listLogFiles(folder);
  const indexes = async () =>
    (await readdir(`${folder}-index`).catch(() => [])).filter((name) => name.endsWith(".index"));
  while ((await indexes()).length < files.length - 1) await sleep(200);
  const sizes = await Promise.all(files.map(async (name) => (await stat(join(folder, name))).size));
  return sizes.reduce((sum, size) => sum + size, 0) / 1e6;
}
