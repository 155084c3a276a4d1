// postern beside PostgreSQL itself and PgBouncer. Needs Debian's postgresql-15, pgbouncer and
// postgresql-15-pgaudit. BENCH_ONLY keeps the workloads that match it; BENCH_CHART names an SVG file.
import { createReadStream } from "node:fs";
import { readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { chart } from "./relay/chart.js";
import {
  DIRECT,
  PGAUDIT,
  PGBOUNCER,
  POSTERN,
  startPaths,
  TUNNEL,
  type Path,
} from "./relay/paths.js";
import { COUNTED, prepareWorkloads, type Sample, type Workload } from "./relay/workloads.js";
import type { Bench } from "./support/bench.js";
import { cpuMicroseconds, median } from "./support/measure.js";

type Round = Record<string, Sample & { cpu: number }>;

export default async function (bench: Bench): Promise<void> {
  const { cluster, paths } = await startPaths(bench);
  const only = new RegExp(process.env.BENCH_ONLY ?? "");
  const workloads = (await prepareWorkloads(paths[0], cluster.folder, bench.small)).filter(
    ({ name }) => only.test(name),
  );

  let sent = 0;
  const measure = async (workload: Workload, path: Path) => {
    const before = cpuMicroseconds(path.pids);
    const sample = await workload.run(path);
    if (path.name === POSTERN || path.name === TUNNEL) sent += sample.statements;
    return { ...sample, cpu: (cpuMicroseconds(path.pids) - before) / sample.amount };
  };

  const groups = [];
  for (const workload of workloads) {
    // Node.js compiles as it goes, so its paths first get runs that do not count.
    for (const path of [...paths.slice(-2), ...paths.slice(-2)]) await measure(workload, path);
    const rounds: Round[] = [];
    for (let number = 0; number < (bench.small ? 1 : 2 * paths.length); number++) {
      const round: Round = {};
      // Each path takes each place in the order twice.
      const first = number % paths.length;
      for (const path of [...paths.slice(first), ...paths.slice(0, first)]) {
        round[path.name] = await measure(workload, path);
      }
      rounds.push(round);
    }
    report(bench, workload, paths, rounds);
    const values = paths.slice(1).map(({ name }) => median(ratios(rounds, name, DIRECT)));
    groups.push({ name: workload.name, values });
  }

  await cluster.restart();
  bench.figure("statements sent through postern", sent, "");
  // When its time is up, pgbench leaves a transaction that it has begun out of its count.
  bench.figure("statements in the audit log", await countLogged(cluster.dataDir), "", {
    atLeast: sent,
  });
  if (process.env.BENCH_CHART) {
    await writeFile(
      process.env.BENCH_CHART,
      chart(
        paths.slice(1).map(({ name }) => name),
        groups,
      ),
    );
  }
}

function ratios(rounds: Round[], path: string, to: string): number[] {
  return rounds.map((round) => round[path].rate / round[to].rate);
}

function report(
  bench: Bench,
  { name, unit, kind }: Workload,
  paths: Path[],
  rounds: Round[],
): void {
  console.log(`\n  ${name}`);
  for (const path of paths) {
    const middle = (key: "rate" | "cpu" | "p99Ms") =>
      median(rounds.map((round) => round[path.name][key]));
    const spread = ratios(rounds, path.name, PGBOUNCER);
    const cells = [
      path.name.padEnd(20),
      `${middle("rate").toFixed(0).padStart(7)} ${unit}/s`,
      `${median(spread).toFixed(2)} of PgBouncer (${Math.min(...spread).toFixed(2)} to ${Math.max(...spread).toFixed(2)})`,
      kind === "bulk" || kind === "connect" ? "" : `p99 ${middle("p99Ms")?.toFixed(2)} ms`,
      path.pids.length > 0 ? `CPU ${middle("cpu").toFixed(0)} µs each` : "",
    ];
    console.log(`    ${cells.filter(Boolean).join("  ")}`);
  }

  const against = (other: string, atLeast: number) =>
    bench.figure(`  postern against ${other}`, median(ratios(rounds, POSTERN, other)), "times", {
      atLeast,
    });
  if (kind === "select") against(PGAUDIT, 1);
  if (kind === "select" || kind === "bulk") against(PGBOUNCER, kind === "bulk" ? 0.9 : 0.8);
  if (kind === "connect") {
    bench.figure(
      "  postern's time against direct",
      median(ratios(rounds, DIRECT, POSTERN)),
      "times",
      { atMost: 1.5 },
    );
  }
}

async function countLogged(dataDir: string): Promise<number> {
  const folder = join(dataDir, "audit");
  let count = 0;
  for (const name of (await readdir(folder)).filter((each) => each.endsWith(".jsonl"))) {
    for await (const line of createInterface(createReadStream(join(folder, name)))) {
      if (COUNTED.test(line)) count++;
    }
  }
  return count;
}
