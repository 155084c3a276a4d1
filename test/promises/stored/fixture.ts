// A fixture is what one release left on disk, and how that release answered questions about it.
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { packagePath } from "../../../src/common/package.js";

export const FIXTURES = packagePath("test/fixtures/stored");
/** Stands in a profile for the folder that it was written in. */
export const HOME = "/home/alice";
export const ALL_RESOURCES = "get all,access_request --with-secrets --format json";

export interface Manifest {
  made: string;
  port: number;
  password: string;
  totp_secret: string;
  encryption_key: string;
  /** Commands, with what they printed as the local administrator and as alice. */
  administrator: Record<string, unknown>;
  alice: Record<string, unknown>;
}

/** A command's JSON, less what comes with a release: its version, presets and default settings. */
export function answerOf(output: string): unknown {
  const answer = JSON.parse(output, (key, value) => (key === "server_version" ? undefined : value));
  const isStored = ({ metadata }) => metadata === undefined || metadata.revision !== undefined;
  return Array.isArray(answer) ? answer.filter(isStored) : answer;
}

export async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  return entries.filter((each) => each.isFile()).map((each) => join(each.parentPath, each.name));
}

export async function replaceInProfile(home: string, from: string, to: string): Promise<void> {
  for (const file of await filesIn(home)) {
    if (!file.endsWith(".json")) continue;
    await writeFile(file, (await readFile(file, "utf8")).replaceAll(from, to));
  }
}
