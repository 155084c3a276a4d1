// A fixture is what one release left on disk, and how that release answered questions about it.
// It has two samples: a company's lasting state, and in `in-use` what people were in the middle of.
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { packagePath } from "../../../src/common/package.js";

export const FIXTURES = packagePath("test/fixtures/stored");
/** Stands in a client's files for the folder that they were written in. */
export const HOME = "/home/alice";
export const ALL_RESOURCES = "get all,access_request --with-secrets --format json";

export interface Manifest {
  made: string;
  port: number;
  password: string;
  encryption_key: string;
  /** Commands, with what they printed as the local administrator. */
  administrator: Record<string, unknown>;
}

/** A command's JSON, less what comes with a release: its version, presets and default settings. */
export function answerOf(output: string): unknown {
  const answer = JSON.parse(output, (key, value) => (key === "server_version" ? undefined : value));
  const isStored = ({ metadata }) => metadata === undefined || metadata.revision !== undefined;
  return Array.isArray(answer) ? answer.filter(isStored) : answer;
}

export async function ask(commands: string[], run: (args: string[]) => Promise<string>) {
  const asked = commands.map(async (command) => [command, answerOf(await run(command.split(" ")))]);
  return Object.fromEntries(await Promise.all(asked));
}

export async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  return entries.filter((each) => each.isFile()).map((each) => join(each.parentPath, each.name));
}

export async function replaceIn(folder: string, from: string | RegExp, to: string): Promise<void> {
  for (const file of await filesIn(folder)) {
    // In this encoding, a binary file comes back whole.
    await writeFile(file, (await readFile(file, "latin1")).replaceAll(from, to), "latin1");
  }
}
