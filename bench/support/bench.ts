export type Target = { atMost: number } | { atLeast: number };

/** What a benchmark's default export is handed. */
export interface Bench {
  /** Use sizes that finish in seconds: the run only shows that the benchmark works. */
  readonly small: boolean;
  /** Prints a figure, beside its target if it has one. A miss fails a run at full size. */
  figure(name: string, value: number, unit: string, target?: Target): void;
  /** Runs when the benchmark ends, however it ends; the last one first. */
  defer(cleanUp: () => unknown): void;
}

export async function runBenchmark(
  benchmark: (bench: Bench) => Promise<void>,
  small: boolean,
): Promise<void> {
  const cleanUps: (() => unknown)[] = [];
  const figure: Bench["figure"] = (name, value, unit, target) => {
    let line = `  ${name.padEnd(60)} ${format(value).padStart(10)} ${unit.padEnd(8)}`;
    if (target !== undefined) {
      const [bound, met] =
        "atMost" in target
          ? [`at most ${format(target.atMost)}`, value <= target.atMost]
          : [`at least ${format(target.atLeast)}`, value >= target.atLeast];
      line += ` target: ${bound}${small ? "" : met ? ", met" : ", MISSED"}`;
      if (!small && !met) process.exitCode = 1;
    }
    console.log(line.trimEnd());
  };
  try {
    await benchmark({ small, figure, defer: (cleanUp) => void cleanUps.unshift(cleanUp) });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

function format(value: number): string {
  const digits = Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : {};
  return value.toLocaleString("en", { maximumFractionDigits: 0, ...digits });
}
