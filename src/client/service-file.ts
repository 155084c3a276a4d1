import type { Stats } from "node:fs";
import {
  access,
  chmod,
  chown,
  constants,
  mkdir,
  readlink,
  realpath,
  stat,
  writeFile,
} from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { codeOf, messageOf, PosternError } from "../common/errors.js";
import { writePrivateFile } from "../common/private-files.js";
import { readFileBytes } from "../common/text-file.js";
import { withLock } from "./lock.js";

const MAX_BYTES = 10 * 1024 * 1024;

/** Where libpq looks for the user's connection services. */
export function serviceFilePath(): string {
  const { PGSERVICEFILE, APPDATA = homedir() } = process.env;
  const folder = process.platform === "win32" ? join(APPDATA, "postgresql") : homedir();
  return resolve(PGSERVICEFILE || join(folder, ".pg_service.conf"));
}

/** Changes the file's text, read as one character a byte. Its links, mode and owner stay. */
export async function editServiceFile(path: string, edit: (text: string) => string): Promise<void> {
  try {
    const file = await followLinks(path);
    if ((await regularFile(file)) === undefined && edit("") === "") return;
    await mkdir(dirname(file), { recursive: true });
    await withLock(file, async () => {
      const stats = await regularFile(file);
      const before = stats ? await readText(file) : "";
      const after = edit(before);
      if (after !== before) await replace(file, Buffer.from(after, "latin1"), stats);
    });
  } catch (error) {
    if (error instanceof PosternError) throw error;
    throw cannotEdit(path, messageOf(error));
  }
}

/** Like realpath, but the file at the end need not exist yet. */
async function followLinks(path: string): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    const target = await readlink(path).catch(() => undefined);
    return target === undefined
      ? path
      : followLinks(resolve(await realpath(dirname(path)), target));
  }
}

async function regularFile(path: string): Promise<Stats | undefined> {
  const stats = await stat(path).catch((error: unknown) => {
    if (codeOf(error) !== "ENOENT") throw error;
    return undefined;
  });
  if (stats?.isFile() === false) throw cannotEdit(path, "it is not a regular file");
  return stats;
}

async function readText(path: string): Promise<string> {
  const text = (await readFileBytes(path, MAX_BYTES)).toString("latin1");
  if (!text.includes("\0")) return text;
  throw new PosternError(
    "invalid_input",
    `${path} is saved as UTF-16 or is not text, so psql cannot read it`,
    "Save it as UTF-8, or set PGSERVICEFILE to another file.",
  );
}

async function replace(path: string, bytes: Buffer, stats: Stats | undefined): Promise<void> {
  if (stats === undefined) return writePrivateFile(path, bytes);
  await access(path, constants.W_OK);
  // A new file would part from the other names, and only root can give one away.
  const isOurs = [undefined, 0, stats.uid].includes(process.getuid?.());
  if (stats.nlink > 1 || !isOurs) return writeFile(path, bytes);
  try {
    await writePrivateFile(path, bytes);
  } catch (error) {
    // The file is mounted by itself, as into a container.
    if (codeOf(error) === "EBUSY") return writeFile(path, bytes);
    throw error;
  }
  const sameGroup = await chown(path, stats.uid, stats.gid).then(
    () => true,
    () => false,
  );
  await chmod(path, stats.mode & (sameGroup ? 0o777 : 0o707));
}

function cannotEdit(path: string, cause: string): PosternError {
  return new PosternError(
    "io_failed",
    `cannot change the service file ${path}: ${cause}`,
    "Set PGSERVICEFILE to a file that you may write.",
  );
}
