import { readdir, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import { PosternError } from "../../common/errors.js";
import { readBytes, readFileBytes } from "../../common/text-file.js";
import { MAX_FILES, MAX_UPLOAD_BYTES } from "../../contract/protocol.js";
import type { ApplyRequest } from "../../contract/resources.js";
import type { ResourceFile } from "../../resources/parse.js";
import { MAX_FILE_BYTES } from "../../resources/schema/decode.js";

/** Reads files, `-` for standard input, and the YAML and JSON files in folders. */
export async function readResourceFiles(
  paths: readonly string[],
  except?: string,
): Promise<ResourceFile[]> {
  const seen = new Set(except === undefined ? [] : [await identify(except)]);
  const files: ResourceFile[] = [];
  let size = 0;
  for (const path of paths) {
    const before = seen.size;
    const isFolder = path !== "-" && (await isDirectory(path));
    const names = await filesAt(path, seen);
    if (isFolder && names.length === 0 && seen.size > before) {
      throw new PosternError(
        "invalid_input",
        `${path} has no .yaml, .yml or .json files`,
        "Check the path.",
      );
    }
    for (const name of names) {
      const file = await readOne(name);
      size += file.bytes.length;
      if (files.push(file) > MAX_FILES || size > MAX_UPLOAD_BYTES) {
        throw new PosternError(
          "too_large",
          "the files are past the limit of 10,000 files or 20 MiB in all",
          "Apply them in parts.",
        );
      }
    }
  }
  return files;
}

export async function readOne(path: string): Promise<ResourceFile> {
  if (path !== "-") return { name: path, bytes: await readFileBytes(path, MAX_FILE_BYTES) };
  return { name: "stdin", bytes: await readBytes(process.stdin, "standard input", MAX_FILE_BYTES) };
}

/** `seen` keeps a file from being read twice, and a link from leading in a circle. */
async function filesAt(path: string, seen: Set<string>): Promise<string[]> {
  const identity = await identify(path);
  if (seen.has(identity)) return [];
  seen.add(identity);
  if (path === "-" || !(await isDirectory(path))) return [path];

  const found: string[] = [];
  for (const name of (await readdir(path)).filter((each) => !each.startsWith(".")).sort()) {
    const child = join(path, name);
    if (/\.(ya?ml|json)$/i.test(name) || (await isDirectory(child)))
      found.push(...(await filesAt(child, seen)));
  }
  return found;
}

// What cannot be looked at is reported when it is read.
function identify(path: string): Promise<string> {
  return realpath(path).catch(() => path);
}

async function isDirectory(path: string): Promise<boolean> {
  return (await stat(path).catch(() => undefined))?.isDirectory() === true;
}

/** The file as the API takes it, byte for byte. */
export function asUpload({ name, bytes }: ResourceFile): ApplyRequest["files"][number] {
  return { name, content: Buffer.from(bytes).toString("base64"), encoding: "base64" };
}
