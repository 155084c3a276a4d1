import { existsSync } from "node:fs";
import { readdir, readFile, stat, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import Sqlite from "libsql";
import { codeOf, messageOf, PosternError } from "../common/errors.js";
import { ensurePrivateFolder, writePrivateFile } from "../common/private-files.js";

const FORMAT_VERSION = 1;
const FORMAT_FILE = "format";
/** The mode bit of a folder that all may write to, such as /tmp. */
const STICKY = 0o1000;

export function storePath(dataDir: string): string {
  return join(dataDir, "postern.db");
}

/** With a shared store: this server's id, and how far its own log is signed and shipped. */
export function memberPath(dataDir: string): string {
  return join(dataDir, "member.db");
}

export function defaultDataDir(): string {
  if (process.getuid?.() === 0) return "/var/lib/postern";
  return join(process.env.XDG_DATA_HOME || join(homedir(), ".local", "share"), "postern");
}

/** Sets the folder up if need be, and holds it against any other server until the result is called. */
export async function claimDataFolder(path: string): Promise<() => void> {
  try {
    const formatPath = join(path, FORMAT_FILE);
    const isNew = !existsSync(formatPath);
    if (isNew) await refuseSharedFolder(path);
    else checkFormat(formatPath, await readFile(formatPath, "utf8"));
    await ensurePrivateFolder(path);
    if (isNew) await writePrivateFile(formatPath, `${FORMAT_VERSION}\n`);
    return await lock(path);
  } catch (error) {
    if (error instanceof PosternError) throw error;
    throw new PosternError(
      "io_failed",
      `cannot use ${path} as the data folder: ${messageOf(error)}`,
      "Give a folder that this user may write to, with --data-dir or POSTERN_DATA_DIR.",
    );
  }
}

/** Closing a folder such as /var/lib to all but its owner would break the machine. */
async function refuseSharedFolder(path: string): Promise<void> {
  if (!existsSync(path)) return;
  const entries = await readdir(path, { withFileTypes: true });
  const holdsFolders = entries.some((entry) => entry.isDirectory() && entry.name !== "lost+found");
  const { mode } = await stat(path);
  if ((holdsFolders || (mode & STICKY) !== 0) && (mode & 0o077) !== 0) {
    throw new PosternError(
      "invalid_input",
      `${path} ${holdsFolders ? "holds other folders" : "is shared"}, and postern would have to close it to everyone else`,
      `Give an empty or new folder, such as ${join(path, "postern")}.`,
    );
  }
}

function checkFormat(formatPath: string, text: string): void {
  const version = Number(text);
  if (!Number.isInteger(version) || version < 1) {
    throw new PosternError(
      "data_corrupt",
      `${formatPath} does not hold a format version`,
      "Check that this is postern's data folder, or restore a backup into a new one.",
    );
  }
  if (version > FORMAT_VERSION) {
    throw new PosternError(
      "unsupported",
      `the data folder has format ${version}, and this postern reads up to ${FORMAT_VERSION}`,
      "Upgrade postern, or restore a backup that this version made.",
    );
  }
}

/** Node.js has no file locks. SQLite's are the kernel's, so one ends with its process, however that dies. */
async function lock(folder: string): Promise<() => void> {
  const path = join(folder, "lock");
  // Only a new file is opened: closing any handle on it would drop a lock that this process holds.
  if (!existsSync(path)) await writeFile(path, "", { mode: 0o600, flag: "a" });
  const database = new Sqlite(path, { timeout: 0 });
  try {
    database.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
  } catch (error) {
    database.close();
    if (codeOf(error) !== "SQLITE_BUSY") throw error;
    throw new PosternError(
      "conflict",
      `another postern is running in ${folder}`,
      "Stop it first, or give this one a data folder of its own.",
    );
  }
  return () => {
    database.exec("ROLLBACK");
    database.close();
  };
}
