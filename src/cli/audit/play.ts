import { setTimeout as delay } from "node:timers/promises";
import { InvalidArgumentError } from "commander";
import { SECOND } from "../../common/duration.js";
import type { LoggedEvent } from "../../contract/audit.js";
import type { Command } from "../lib/command.js";
import { write } from "../lib/output.js";
import { LONGEST_SHOWN, printEvents } from "./event-stream.js";
import { Transcript } from "./transcript.js";

const LONGEST_PAUSE = 2 * SECOND;

interface Flags {
  speed?: number;
  follow?: boolean;
  format: "text" | "json";
}

export function addPlay(program: Command): void {
  program
    .command("play")
    .description("Replay a session as a transcript like psql's")
    .argument("<sid>", "the session, from `recordings ls`")
    .option(
      "--speed <factor>",
      "such as 0.5 or 4x; 0 is at once (default: 1 on a terminal, else 0)",
      readSpeed,
    )
    .option("--follow", "keep watching a live session until it ends")
    .formats("text", "json")
    .examples("postern play SID --speed 4", "postern play SID --follow")
    .apiAction(async (api, sid: string, { speed, follow, format }: Flags) => {
      const route = "GET /v1/recordings/:sid/events";
      if (format === "json") {
        await printEvents(api, route, { sid, follow }, format);
        return;
      }
      const events = api.lines(route, { sid, follow, shorten: LONGEST_SHOWN });
      await play(events, speed ?? (process.stdout.isTTY && follow !== true ? 1 : 0));
    });
}

async function play(events: AsyncIterable<LoggedEvent>, speed: number): Promise<void> {
  const transcript = new Transcript();
  let previous: number | undefined;
  let due = performance.now();
  for await (const event of events) {
    const time = Date.parse(event.time);
    if (speed > 0) {
      // By a running deadline, since a timer cannot wait for less than a millisecond.
      due += Math.max(0, Math.min(time - (previous ?? time), LONGEST_PAUSE)) / speed;
      if (due > performance.now()) await delay(due - performance.now());
    }
    previous = time;
    const lines = transcript.linesFor(event);
    await write(lines.map((line) => `${line}\n`).join(""));
  }
}

function readSpeed(text: string): number {
  if (/^(?:\d{1,6}(?:\.\d{1,2})?|\.\d{1,2})x?$/.test(text)) return parseFloat(text);
  throw new InvalidArgumentError("Give a number, such as 0.5, 2 or 4x, or 0 for no pauses.");
}
