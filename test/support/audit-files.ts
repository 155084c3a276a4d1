import { createReadStream, readFileSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import { packagePath } from "../../src/common/package.js";

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests read whichever keys they check
export type Event = Record<string, any>;

/** The whole lines of a data folder's audit log that have each of these texts, oldest first. */
export async function* readEvents(
  dataDir: string,
  mentioning: string[] = [],
): AsyncGenerator<Event> {
  const folder = join(dataDir, "audit");
  for (const name of (await readdir(folder)).filter((each) => each.endsWith(".jsonl")).sort()) {
    let rest = "";
    for await (const chunk of createReadStream(join(folder, name), {
      encoding: "utf8",
      highWaterMark: 1 << 20,
    })) {
      const lines = chunk.split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop();
      for (const line of lines) {
        if (mentioning.every((text) => line.includes(text))) yield JSON.parse(line);
      }
    }
  }
}

/** The events that have all these values, oldest first. */
export async function findEvents(dataDir: string, having: Event = {}): Promise<Event[]> {
  const wanted = Object.entries(having);
  // A line is parsed only if it has these texts, since some logs hold hundreds of megabytes.
  const isPlain = (value) => typeof value !== "object" && /^[\w.-]+$/.test(String(value));
  const words = wanted.flatMap(([key, value]) =>
    value === undefined ? [] : `"${key}":${isPlain(value) ? JSON.stringify(value) : ""}`,
  );
  const found = [];
  for await (const event of readEvents(dataDir, words)) {
    if (wanted.every(([key, value]) => isDeepStrictEqual(event[key], value))) found.push(event);
  }
  return found;
}

const { definitions } = JSON.parse(
  readFileSync(packagePath("schemas/audit-event.schema.json"), "utf8"),
);
const checker = addFormats(new Ajv({ strict: false, validateSchema: false }));

/** Fails on the first event that the shipped JSON Schema refuses. */
export async function checkEvents(dataDir: string): Promise<void> {
  for await (const event of readEvents(dataDir)) {
    // The schema picks a definition by the event's name. To compile them all would take a second.
    const isValid = checker.compile(definitions[event.event] ?? false);
    if (isValid(event)) continue;
    const shown = JSON.stringify(event).slice(0, 2000);
    throw new Error(`an event breaks the schema: ${checker.errorsText(isValid.errors)}\n${shown}`);
  }
}
