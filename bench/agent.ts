// postern with an agent beside postern without one. Needs Debian's postgresql-15.
// BENCH_ONLY keeps the workloads that match it.
import { startAgent } from "../test/support/agent.js";
import { startCluster } from "../test/support/cluster.js";
import type { Path } from "./relay/paths.js";
import { prepareWorkloads, type Workload } from "./relay/workloads.js";
import type { Bench } from "./support/bench.js";
import { cpuMicroseconds, median } from "./support/measure.js";

const ROUNDS = 4;

export default async function (bench: Bench): Promise<void> {
  const settings = { shared_buffers: "256MB", max_connections: 200 };
  const cluster = await startCluster({ version: 15, settings });
  bench.defer(() => cluster.stop({ checkSchema: false }));
  await cluster.addUser("plain");
  // The same database twice: the server dials `main`, and the agent `carried`.
  await cluster.create({
    kind: "db",
    metadata: { name: "carried", labels: { via: "agent" } },
    spec: { uri: `127.0.0.1:${cluster.postgres.port}` },
  });
  const agent = await startAgent(cluster, { resources: [{ via: "agent" }] });
  bench.defer(() => agent.stop());

  const server = cluster.server.child.pid;
  const envFor = (service: string) => cluster.libpqEnvironment("plain", { service });
  const paths: Path[] = [
    { name: "postern", env: await envFor("main"), pids: [server] },
    {
      name: "postern + agent",
      env: await envFor("carried"),
      pids: [server, agent.process.child.pid],
    },
  ];
  const only = new RegExp(process.env.BENCH_ONLY ?? "");
  for (const workload of await prepareWorkloads(paths[0], cluster.folder, bench.small)) {
    if (only.test(workload.name)) await compare(bench, workload, paths);
  }
}

async function compare(bench: Bench, workload: Workload, paths: Path[]): Promise<void> {
  // Node.js compiles as it goes, so the longer path gets one run that does not count.
  await workload.run(paths[1]);
  const samples = new Map(paths.map((path) => [path, [] as { rate: number; cpu: number }[]]));
  for (let round = 0; round < (bench.small ? 1 : ROUNDS); round++) {
    for (const path of round % 2 === 0 ? paths : paths.toReversed()) {
      const before = cpuMicroseconds(path.pids);
      const { rate, amount } = await workload.run(path);
      samples.get(path).push({ rate, cpu: (cpuMicroseconds(path.pids) - before) / amount });
    }
  }

  console.log(`\n  ${workload.name}`);
  for (const [{ name }, taken] of samples) {
    const middle = (key: "rate" | "cpu") => median(taken.map((each) => each[key])).toFixed(0);
    const rate = `${middle("rate").padStart(7)} ${workload.unit}/s`;
    console.log(`    ${name.padEnd(20)}  ${rate}  CPU ${middle("cpu")} µs each`);
  }
  const [without, through] = samples.values();
  const ratio = median(through.map(({ rate }, round) => rate / without[round].rate));
  const target = workload.kind === "select" ? { atLeast: 0.5 } : undefined;
  bench.figure("  through an agent against without", ratio, "times", target);
}
