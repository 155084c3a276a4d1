import { setTimeout as sleep } from "node:timers/promises";
import type { ShellSession } from "../database/session.js";

const SECONDS = { least: 0.1, most: 86_400, usual: 2 };
const OPTION = /^(?:(i|interval|c|count)=)?(\d*\.?\d+)$/;

/** Runs a statement again and again, until it fails, Ctrl-C is pressed or the count is reached. */
export async function watch(
  session: ShellSession,
  sql: string,
  argument: string,
  interrupt: AbortSignal,
): Promise<void> {
  let seconds = SECONDS.usual;
  let count = Infinity;
  for (const option of argument.split(/\s+/).filter(Boolean)) {
    const [, name = "i", value] = OPTION.exec(option) ?? [];
    if (name.startsWith("c")) count = Number(value);
    else seconds = Number(value);
  }
  if (!(seconds >= SECONDS.least && seconds <= SECONDS.most && count >= 1)) {
    session.fail({
      message: `\\watch takes an interval of ${SECONDS.least} to ${SECONDS.most} seconds, and a count from 1.`,
      hint: "Write it like \\watch 5, or \\watch i=5 c=10.",
    });
    return;
  }

  for (let runs = 1; !interrupt.aborted; runs++) {
    session.screen.write(`${new Date().toUTCString()} (every ${seconds}s)\n\n`);
    if (!(await session.execute(sql, interrupt)) || runs >= count) return;
    await session.screen.written();
    await sleep(seconds * 1000, undefined, { signal: interrupt }).catch(() => undefined);
  }
}
