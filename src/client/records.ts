import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { codeOf, PosternError } from "../common/errors.js";
import { writePrivateFile } from "../common/private-files.js";
import { decodeText } from "../common/text-file.js";

const FORMAT_VERSION = 1;

/** Reads one JSON file of the profile. `required` are the keys that it must have. */
export async function readRecord<T extends object>(
  path: string,
  required: readonly (keyof T & string)[],
): Promise<T | undefined> {
  let record: Record<string, unknown> | null = null;
  try {
    record = JSON.parse(decodeText(await readFile(path))) as Record<string, unknown> | null;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    if (!(error instanceof SyntaxError)) throw error;
  }
  const version = record?.version;
  if (typeof version === "number" && version > FORMAT_VERSION) {
    throw new PosternError(
      "unsupported",
      `${path} has format version ${version}, and this postern reads up to ${FORMAT_VERSION}`,
      "Upgrade postern, or set POSTERN_HOME to another folder.",
    );
  }
  if (version !== FORMAT_VERSION || required.some((key) => record?.[key] === undefined)) {
    throw new PosternError(
      "data_corrupt",
      `${path} is damaged`,
      "Delete it, then run `postern login`.",
    );
  }
  return record as T;
}

/** For a record that is about to be replaced or removed anyway. */
export function ignoreDamage(error: unknown): undefined {
  if (codeOf(error) !== "data_corrupt") throw error;
  return undefined;
}

/** Replaces the file whole, so commands that run at once each see one consistent state. */
export async function writeRecord(path: string, record: object): Promise<void> {
  const text = JSON.stringify({ ...record, version: FORMAT_VERSION }, null, 2);
  await writePrivateFile(path, `${text}\n`);
}

/** The folders inside a folder, sorted. A missing one has none. */
export async function subfolders(path: string): Promise<string[]> {
  try {
    const entries = await readdir(path, { withFileTypes: true });
    return entries
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => join(path, name))
      .sort();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  }
}
