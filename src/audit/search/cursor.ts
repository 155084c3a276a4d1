import { PosternError } from "../../common/errors.js";
import { isLogFile, type Position } from "../log/files.js";

export function formatCursor({ file, offset }: Position): string {
  return `${file}~${offset}`;
}

export function parseCursor(cursor: string | undefined): Position | undefined {
  if (cursor === undefined) return undefined;
  const [, file = "", offset] = /^(.*)~(\d{1,15})$/.exec(cursor) ?? [];
  if (isLogFile(file)) return { file, offset: Number(offset) };
  throw new PosternError(
    "invalid_input",
    "the cursor is not one that this server gave",
    "Pass on the `next` of the previous page unchanged, or leave it out to start again.",
  );
}
