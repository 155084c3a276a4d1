import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import Sqlite from "libsql";
import { codeOf, messageOf, PosternError } from "../common/errors.js";

/** Makes the file if need be. If `use` fails, the database is closed again. */
export async function openDatabase<Result>(
  path: string,
  use: (database: Sqlite.Database) => Result | Promise<Result>,
): Promise<Result> {
  let database: Sqlite.Database | undefined;
  try {
    // SQLite gives its other files the mode of this one. Only a new file is opened here: closing
    // any handle on it would drop the locks of a connection that this process has.
    if (!existsSync(path)) await writeFile(path, "", { mode: 0o600, flag: "a" });
    database = new Sqlite(path);
    database.exec("PRAGMA busy_timeout = 5000");
    return await use(database);
  } catch (error) {
    database?.close();
    throw storeError(error, path);
  }
}

export function inTransaction(database: Sqlite.Database, work: () => void): void {
  database.exec("BEGIN IMMEDIATE");
  try {
    work();
    database.exec("COMMIT");
  } finally {
    // After some errors, a full disk for one, SQLite has already rolled back.
    if (database.inTransaction) database.exec("ROLLBACK");
  }
}

export function storeError(error: unknown, path: string): PosternError {
  if (error instanceof PosternError) return error;
  const isDamaged = /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? "");
  return new PosternError(
    isDamaged ? "data_corrupt" : "io_failed",
    `cannot use the store ${path}: ${messageOf(error)}`,
    isDamaged
      ? "Restore it from a backup."
      : "Check the disk's free space and the file's permissions.",
    { cause: error },
  );
}
