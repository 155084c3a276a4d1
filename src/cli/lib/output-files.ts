import { access, constants, open, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { messageOf, PosternError } from "../../common/errors.js";
import { confirm } from "../lib/prompt.js";

const IDENTITY = "# postern identity";
const PEM = "-----BEGIN ";

/**
 * Comes before anything is signed. A script may renew an identity file in place. A person is asked,
 * also about a key or a certificate, which may be someone else's. All else needs `--overwrite`.
 */
export async function requireWritable(paths: readonly string[], overwrite = false): Promise<void> {
  const existing: string[] = [];
  for (const path of paths) {
    await access(dirname(path), constants.W_OK).catch((error: unknown) => {
      throw new PosternError(
        "io_failed",
        `cannot write ${path}: ${messageOf(error)}`,
        "Name a file in a folder that you may write to.",
      );
    });
    const found = await stat(path).catch(() => undefined);
    if (found === undefined) continue;
    if (!found.isFile())
      throw new PosternError("io_failed", `${path} is not a regular file`, "Name a file.");
    if (overwrite || found.size === 0) continue;
    const start = await startOf(path);
    const mayReplace = start.startsWith(IDENTITY) || (process.stdin.isTTY && start.startsWith(PEM));
    if (!mayReplace) throw inTheWay(path);
    existing.push(path);
  }
  if (existing.length === 0 || !process.stdin.isTTY) return;
  if (!(await confirm(`Replace ${existing.join(", ")}?`, ""))) throw inTheWay(existing.join(", "));
}

async function startOf(path: string): Promise<string> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(32)).finally(() => file.close());
  return buffer.toString();
}

export function inTheWay(path: string): PosternError {
  return new PosternError(
    "already_exists",
    `${path} already exists`,
    "Name another file, or add --overwrite.",
  );
}
