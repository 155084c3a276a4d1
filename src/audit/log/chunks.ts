import { readSync } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { setImmediate as nextTurn } from "node:timers/promises";
import { isMainThread } from "node:worker_threads";
import { codeOf } from "../../common/errors.js";
import { NEWLINE } from "./files.js";

const CHUNK_BYTES = 1024 * 1024;

/** Whole lines, with their line feeds, and where in the file they begin. */
export interface Chunk {
  readonly bytes: Buffer;
  readonly offset: number;
}

export interface Range {
  readonly start: number;
  readonly end: number;
}

/** Retention may remove a file between the listing and the reading. */
export async function openIfPresent(path: string): Promise<FileHandle | undefined> {
  try {
    return await open(path, "r");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

export async function readRange(file: FileHandle, { start, end }: Range): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(end - start);
  let filled = 0;
  while (filled < bytes.length) {
    const bytesRead = await readInto(file, bytes.subarray(filled), start + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

/** A background thread reads by itself: the shared pool would do it at the sessions' priority. */
async function readInto(file: FileHandle, bytes: Buffer, position: number): Promise<number> {
  if (isMainThread) return (await file.read(bytes, 0, bytes.length, position)).bytesRead;
  await nextTurn();
  return readSync(file.fd, bytes, 0, bytes.length, position);
}

/** The lines in a range that begins at a line's start. A last line with no line feed is left out. */
export async function* chunksForward(
  file: FileHandle,
  range: Range,
  chunkBytes = CHUNK_BYTES,
): AsyncGenerator<Chunk, void> {
  for (let offset = range.start, size = chunkBytes; offset < range.end;) {
    const bytes = await readRange(file, { start: offset, end: Math.min(range.end, offset + size) });
    const whole = bytes.lastIndexOf(NEWLINE) + 1;
    if (whole > 0) {
      yield { bytes: bytes.subarray(0, whole), offset };
      offset += whole;
      size = chunkBytes;
    } else if (bytes.length === size) {
      size *= 2;
    } else {
      return;
    }
  }
}

/** The same lines, the last chunk first. */
export async function* chunksBackward(file: FileHandle, range: Range): AsyncGenerator<Chunk, void> {
  for (let { end } = range, size = CHUNK_BYTES; end > range.start;) {
    const start = Math.max(range.start, end - size);
    const bytes = await readRange(file, { start, end });
    const first = start === range.start ? 0 : bytes.indexOf(NEWLINE) + 1;
    const last = bytes.lastIndexOf(NEWLINE) + 1;
    if (first < last) yield { bytes: bytes.subarray(first, last), offset: start + first };
    if (first < last || start === range.start) [end, size] = [start + first, CHUNK_BYTES];
    else size *= 2;
  }
}

/** Each line of a chunk, without its line feed, as a range of the chunk's bytes. */
export function lineRanges(bytes: Buffer): Range[] {
  const lines: Range[] = [];
  let start = 0;
  for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
    lines.push({ start, end });
    start = end + 1;
  }
  return lines;
}

/** The lines of a chunk that begin with this text. */
export function linesStartingWith(bytes: Buffer, text: string): Range[] {
  const lines: Range[] = [];
  for (let start = bytes.indexOf(text); start >= 0; start = bytes.indexOf(text, start + 1)) {
    if (start === 0 || bytes[start - 1] === NEWLINE) {
      lines.push({ start, end: bytes.indexOf(NEWLINE, start) });
    }
  }
  return lines;
}
