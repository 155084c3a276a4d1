import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { entryPoint } from "../../common/package.js";
import { shellWord } from "../../common/shell-word.js";
import type { Demo } from "../../demo/demo.js";
import { note } from "../lib/output.js";
import { feedLine } from "./feed.js";
import { welcome } from "./welcome.js";

const LONGEST_STRING = 2000;

export async function runDemo(): Promise<void> {
  // The handlers stay: npm passes on the Ctrl-C that the terminal has already sent.
  const stopping = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stopping.abort());
  process.stdout.on("error", () => {
    // A script that has read the addresses may close the pipe. The demo goes on.
  });

  note("Starting PostgreSQL and postern...");
  const { startDemo } = await import("../../demo/demo.js");
  const demo = await startDemo();
  try {
    await writeLaunchers(demo);
    if (!stopping.signal.aborted) process.stdout.write(await welcome(demo));
    await showEvents(demo, stopping.signal);
  } catch (error) {
    if (!stopping.signal.aborted) throw error;
  } finally {
    await demo.stop();
  }
  note("\nThe demo has stopped, and its files are gone.");
}

async function showEvents({ admin, request }: Demo, signal: AbortSignal): Promise<void> {
  // From a time that has passed, so that nothing is missed while the stream opens.
  const query = { from: request.created, last: 1000, shorten: LONGEST_STRING };
  const events = admin.api.lines("GET /v1/audit/tail", query, { signal });
  for await (const event of events) process.stdout.write(feedLine(event));
}

/** Writes a script for each person and for `admin`, which runs this CLI as them. */
async function writeLaunchers({ folder, people, admin }: Demo): Promise<void> {
  const cli = [process.execPath, entryPoint("cli")].map(shellWord).join(" ");
  for (const [name, { environment }] of Object.entries({ ...people, admin })) {
    const exports = Object.entries(environment).map(
      ([variable, value]) => `export ${variable}=${shellWord(value)}\n`,
    );
    const script = `#!/bin/sh\n${exports.join("")}exec ${cli} "$@"\n`;
    await writeFile(join(folder, name), script, { mode: 0o700 });
  }
}
