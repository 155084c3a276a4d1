import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** How many milliseconds `work` takes. */
export async function time(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function percentile(values: readonly number[], percent: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.max(0, Math.ceil((percent / 100) * sorted.length) - 1)];
}

export const median = (values: readonly number[]): number => percentile(values, 50);

/** A process's resident memory now, in MB. */
export function residentMb(pid: number): number {
  const status = `/proc/${pid}/status`;
  const kib = existsSync(status)
    ? /VmRSS:\s*(\d+)/.exec(readFileSync(status, "utf8"))?.[1]
    : execFileSync("ps", ["-o", "rss=", "-p", String(pid)], { encoding: "utf8" });
  return (Number(kib) * 1024) / 1e6;
}

/** A process's highest resident memory while `work` runs, in MB, sampled every 20 ms. */
export async function peakResidentMb(pid: number, work: () => Promise<unknown>): Promise<number> {
  let peak = residentMb(pid);
  const sampler = setInterval(() => (peak = Math.max(peak, residentMb(pid))), 20);
  try {
    await work();
  } finally {
    clearInterval(sampler);
  }
  return Math.max(peak, residentMb(pid));
}

/** The processor time that these processes have used so far, on all their threads. Linux only. */
export function cpuMicroseconds(pids: readonly number[]): number {
  const ticks = pids.flatMap((pid) => {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");
    return fields.slice(11, 13).map(Number);
  });
  return ticks.reduce((sum, each) => sum + each, 0) * 10_000;
}
