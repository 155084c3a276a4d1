import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { outputOf, runProgram } from "../../test/support/cli.js";
import { programPath } from "../../test/support/programs.js";
import { percentile, time } from "../support/measure.js";
import type { Path } from "./paths.js";

export interface Sample {
  /** Per second, in the workload's unit. */
  rate: number;
  /** How many of that unit were done. */
  amount: number;
  /** How many statements with the workload's mark were run. */
  statements: number;
  p99Ms?: number;
}

export interface Workload {
  name: string;
  unit: string;
  kind: "select" | "bulk" | "connect" | "other";
  run(path: Path): Promise<Sample>;
}

/** Every statement that a workload counts begins with one of these; pgbench's set-up has none. */
export const COUNTED =
  /"db_query":"(?:SELECT abalance|BEGIN|END|UPDATE pgbench|INSERT INTO pgbench|copy |select \* from bulk)/i;

const ROW_BYTES = 1000;
const PIPELINED = 10;

export async function prepareWorkloads(
  direct: Path,
  folder: string,
  small: boolean,
): Promise<Workload[]> {
  const seconds = small ? 1 : 2;
  const rows = small ? 20_000 : 200_000;
  const megabytes = (rows * ROW_BYTES) / 1e6;
  const psql = (path: Path, ...args: string[]) =>
    outputOf(runProgram(programPath("psql"), ["-XAtq", "-v", "ON_ERROR_STOP=1", ...args], path));

  await outputOf(runProgram(programPath("pgbench"), ["-iq", "-s", small ? "1" : "10"], direct));
  const [dump, pipeline] = [join(folder, "bulk.txt"), join(folder, "pipeline.sql")];
  await psql(
    direct,
    ...[
      "-c",
      `create table bulk as select repeat('x', ${ROW_BYTES - 1}) t from generate_series(1, ${rows})`,
    ],
    ...["-c", "create unlogged table sink (t text)", "-c", "vacuum freeze bulk"],
    ...["-c", `\\copy bulk to ${dump}`],
  );
  const select = "SELECT abalance FROM pgbench_accounts WHERE aid = :aid;\n";
  await writeFile(
    pipeline,
    `\\set aid random(1, 100000)\n\\startpipeline\n${select.repeat(PIPELINED)}\\endpipeline\n`,
  );

  const pgbench = (
    name: string,
    kind: Workload["kind"],
    each: number,
    flags: string,
  ): Workload => ({
    name,
    kind,
    unit: kind === "connect" ? "connections" : "queries",
    async run(path) {
      const log = ["--log", "--sampling-rate=0.2", `--log-prefix=${join(folder, "latency")}`];
      const args = ["-n", "-T", String(seconds), ...log, ...flags.split(" ")];
      const report = await outputOf(runProgram(programPath("pgbench"), args, path));
      if (!report.includes("tps = ")) throw new Error(`${path.name} ran nothing:\n${report}`);
      const statements = each * Number(/actually processed: (\d+)/.exec(report)[1]);
      const rate = each * Number(/tps = ([\d.]+)/.exec(report)[1]);
      return { rate, amount: statements, statements, p99Ms: await takeP99(folder) };
    },
  });
  const bulk = (name: string, command: string): Workload => ({
    name,
    kind: "bulk",
    unit: "MB",
    async run(path) {
      await psql(direct, "-c", "truncate sink");
      const ms = await time(() => psql(path, "-o", "/dev/null", "-c", command));
      return { rate: megabytes / (ms / 1000), amount: megabytes, statements: 1 };
    },
  });

  return [
    pgbench("select, simple, 1 client", "select", 1, "-S -c 1"),
    pgbench("select, prepared, 1 client", "select", 1, "-S -c 1 -M prepared"),
    pgbench("select, simple, 16 clients", "select", 1, "-S -c 16"),
    pgbench("select, prepared, 16 clients", "select", 1, "-S -c 16 -M prepared"),
    pgbench("TPC-B, 16 clients", "other", 7, "-c 16"),
    pgbench(
      `pipeline of ${PIPELINED}, 4 clients`,
      "other",
      PIPELINED,
      `-c 4 -M prepared -f ${pipeline}`,
    ),
    bulk("COPY out", "copy bulk to stdout"),
    bulk("COPY in", `\\copy sink from ${dump}`),
    bulk("large result", "select * from bulk"),
    pgbench("connection set-up", "connect", 1, "-S -c 1 -C"),
  ];
}

async function takeP99(folder: string): Promise<number | undefined> {
  const latencies: number[] = [];
  for (const name of (await readdir(folder)).filter((each) => each.startsWith("latency."))) {
    const lines = (await readFile(join(folder, name), "utf8")).split("\n").filter(Boolean);
    for (const line of lines) latencies.push(Number(line.split(" ")[2]) / 1000);
    await rm(join(folder, name));
  }
  return percentile(latencies, 99);
}
