import { PosternError } from "../../common/errors.js";
import { isLogFile, type Position } from "../log/files.js";

export function formatCursor({ file, offset }: Position): string {
  return `${file}~${offset}`;
}

export function parseCursor(cursor: string | undefined): Position | undefined {
  if (cursor === undefined) return undefined;
  const [, file = "", offset] = /^(.*)~(\d{1,15})$/.exec(cursor) ?? [];
  if (isLogFile(file) || isSharedPlace(file)) return { file, offset: Number(offset) };
  throw badCursor();
}

/** In the cluster's log this stands for a file's name: it sorts by an event's time, then by its batch. */
export function sharedPlace(time: number, batch: string): string {
  return `${String(time).padStart(16, "0")}-${batch.padStart(16, "0")}`;
}

export function isSharedPlace(file: string): boolean {
  return /^\d{16}-\d{16}$/.test(file);
}

export function badCursor(): PosternError {
  return new PosternError(
    "invalid_input",
    "the cursor is not one that this server gave",
    "Pass on the `next` of the previous page unchanged, or leave it out to start again.",
  );
}
