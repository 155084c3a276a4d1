import { pino } from "pino";

/** A healthy server logs nothing after this. */
export const READY = "postern is ready";

/** A logger for parts that run in the test's own process, and what they have said to it. */
export class MemoryLog {
  readonly lines: { level: string; msg: string }[] = [];
  readonly logger = pino(
    { base: null, formatters: { level: (level) => ({ level }) } },
    { write: (line) => this.lines.push(JSON.parse(line)) },
  );

  text(): string {
    return this.lines.map((line) => JSON.stringify(line)).join("\n");
  }
}

/** The lines of a log that are errors, a crash's stack, or a warning from Node.js. */
export function errorLines(log: string): string[] {
  return log.split("\n").filter((line) => /^\{"level":"(error|fatal)"|^\s+at |^\(node:/.test(line));
}
