import { createReadStream } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import { packagePath } from "../../src/common/package.js";

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests read whichever keys they check
export type Event = Record<string, any>;

/** Every whole line of a data folder's audit log, oldest first. */
export async function* readEvents(dataDir: string): AsyncGenerator<Event> {
  const folder = join(dataDir, "audit");
  for (const name of (await readdir(folder)).filter((each) => each.endsWith(".jsonl")).sort()) {
    let rest = "";
    for await (const chunk of createReadStream(join(folder, name), "utf8")) {
      const lines = chunk.split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop();
      for (const line of lines) yield JSON.parse(line);
    }
  }
}

/** Fails on the first event that the shipped JSON Schema refuses. */
export async function checkEvents(dataDir: string): Promise<void> {
  const schema = JSON.parse(await readFile(packagePath("schemas/audit-event.schema.json"), "utf8"));
  const ajv = new Ajv({ strict: false });
  addFormats(ajv);
  const isValid = ajv.compile(schema);
  for await (const event of readEvents(dataDir)) {
    if (isValid(event)) continue;
    const shown = JSON.stringify(event).slice(0, 2000);
    throw new Error(`an event breaks the schema: ${ajv.errorsText(isValid.errors)}\n${shown}`);
  }
}
