// Memory and descriptors under many idle sessions, a huge result, and minutes of full load. Linux only.
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { createSecureContext, TLSSocket } from "node:tls";
import { outputOf, runProgram } from "../test/support/cli.js";
import { startCluster, type Cluster } from "../test/support/cluster.js";
import { programPath } from "../test/support/programs.js";
import { message, WireClient } from "../test/support/wire-client.js";
import type { Bench } from "./support/bench.js";
import { median, peakResidentMb, residentMb } from "./support/measure.js";

export default async function (bench: Bench): Promise<void> {
  const cluster = await startCluster();
  bench.defer(() => cluster.stop({ checkSchema: false }));
  await cluster.addUser("ada");
  const env = await cluster.libpqEnvironment("ada");
  const run: Run = (program, ...args) => outputOf(runProgram(programPath(program), args, { env }));
  await run("pgbench", "-iq");

  await hugeTransfers(bench, cluster, run);
  await cluster.restart();
  await idleSessions(bench, cluster, run);
  await cluster.restart();
  await fullLoad(bench, cluster, run);
}

type Run = (program: string, ...args: string[]) => Promise<string>;

async function hugeTransfers(bench: Bench, cluster: Cluster, run: Run): Promise<void> {
  const rows = bench.small ? 1e5 : 2e6;
  const select = `select repeat('x', 999) from generate_series(1, ${rows})`;
  await cluster.postgres.sql("create unlogged table sink (t text)");
  const commands = {
    result: ["-v", "FETCH_COUNT=0", "-c", select],
    "COPY out": ["-c", `copy (${select}) to stdout`],
    "COPY in": [
      "-c",
      `\\copy sink from program 'yes ${"x".repeat(999)} | head -n ${rows}' where t is null`,
    ],
  };
  for (const [name, args] of Object.entries(commands)) {
    const peak = await peakResidentMb(cluster.server.child.pid, () =>
      run("psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-o", "/dev/null", ...args),
    );
    bench.figure(`server memory during a ${rows / 1e6} GB ${name}`, peak, "MB", { atMost: 300 });
  }
}

async function idleSessions(bench: Bench, cluster: Cluster, run: Run): Promise<void> {
  const count = bench.small ? 100 : 2000;
  const { pid } = cluster.server.child;
  const rate = async () =>
    Number(/tps = ([\d.]+)/.exec(await run("pgbench", "-nS", "-c4", "-T3"))[1]);
  await startStandIn(bench, cluster);
  const connection = await cluster.connectionFor("ada", { service: "stand-in" });
  const secureContext = createSecureContext(connection.ssl);

  for (let warmUp = 0; warmUp < (bench.small ? 1 : 4); warmUp++) await rate();
  const before = residentMb(pid);
  let each: number | undefined;
  const ratios = [];
  // The machine's speed drifts, so each run beside them lies between two without them.
  for (let round = 0, earlier = await rate(); round < (bench.small ? 1 : 9); round++) {
    const clients = [];
    while (clients.length < count)
      clients.push(await WireClient.logIn({ ...connection, ssl: { secureContext } }));
    const beside = await rate();
    each ??= ((residentMb(pid) - before) * 1000) / count;
    for (const client of clients) client.socket.destroy();
    await delay(3000);
    const later = await rate();
    ratios.push(beside / ((earlier + later) / 2));
    earlier = later;
  }

  bench.figure(`memory for each of ${count} idle sessions`, each, "KB", { atMost: 150 });
  // Two runs with no idle session differ by a few percent as well.
  bench.figure("active sessions' rate beside them, against alone", median(ratios), "times", {
    atLeast: 0.95,
  });
  bench.figure("  lowest round", Math.min(...ratios), "times");
  bench.figure("  highest round", Math.max(...ratios), "times");
}

/** Lets anyone in and then says nothing: 2,000 real backends would not fit on the machine. */
async function startStandIn(bench: Bench, cluster: Cluster): Promise<void> {
  const out = join(cluster.folder, "stand-in");
  await cluster.admin("auth", "sign", "--format", "db", "--host", "127.0.0.1", "--out", out);
  const [cert, key] = await Promise.all([readFile(`${out}.crt`), readFile(`${out}.key`)]);
  const secureContext = createSecureContext({ cert, key });
  const greeting = Buffer.concat([
    message("R", [0, 0, 0, 0]),
    message("K", Buffer.alloc(8)),
    message("Z", "I"),
  ]);

  const server = createServer((tcp) => {
    tcp
      .on("error", () => {})
      .once("data", () => {
        tcp.write("S");
        const socket = new TLSSocket(tcp, { isServer: true, secureContext }).on("error", () => {});
        socket.once("data", () => socket.write(greeting));
      });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  bench.defer(() => server.close());
  const spec = { protocol: "postgres", uri: `127.0.0.1:${server.address().port}` };
  await cluster.create({ kind: "db", version: "v3", metadata: { name: "stand-in" }, spec });
}

async function fullLoad(bench: Bench, cluster: Cluster, run: Run): Promise<void> {
  const seconds = bench.small ? 10 : 300;
  const { pid } = cluster.server.child;
  const descriptors = () => readdirSync(`/proc/${pid}/fd`).length;
  await run("pgbench", "-nS", "-T1");
  await delay(2000);
  const before = descriptors();

  const samples: number[] = [];
  const sampler = setInterval(() => samples.push(residentMb(pid)), seconds * 5);
  // Steady sessions, and beside them one that connects anew for every query.
  await Promise.all([
    run("pgbench", "-nS", "-c16", `-T${seconds}`),
    run("pgbench", "-nSC", `-T${seconds}`),
  ]);
  clearInterval(sampler);
  await delay(2000);

  const fifth = (n: number) =>
    median(samples.slice((n * samples.length) / 5, ((n + 1) * samples.length) / 5));
  bench.figure(`memory in the second fifth of ${seconds} s at full load`, fifth(1), "MB");
  bench.figure("memory in the last fifth", fifth(4), "MB", { atMost: fifth(1) * 1.1 });
  bench.figure("descriptors gained", descriptors() - before, "", { atMost: 0 });
}
