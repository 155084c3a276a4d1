import type { FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { bitsOf, mayHold } from "../index/bloom.js";
import { indexPath, readIndex, type FileIndex } from "../index/file.js";
import { chunksBackward, chunksForward, openIfPresent, type Range } from "../log/chunks.js";
import { listLogFiles, type Position } from "../log/files.js";
import { scanShared } from "../shared/scan.js";
import type { JobContext } from "../worker/protocol.js";
import { badCursor, isSharedPlace } from "./cursor.js";
import { overlaps, requiredKeys, type Filter } from "./filter.js";
import { textOf, type StoredEvent } from "./lines.js";
import { Matcher } from "./matcher.js";

export interface Search {
  readonly filter: Filter;
  readonly newestFirst?: boolean;
  /** The part of the log to look in. */
  readonly after?: Position;
  readonly before?: Position;
}

export interface Found {
  readonly event: StoredEvent;
  /** Without its line feed. It keeps its whole chunk in memory. */
  readonly line: Buffer;
  readonly file: string;
  readonly offset: number;
}

/** Lets a caller take what it needs from a file's index. True means that the file need not be read. */
export type IndexShortcut = (index: Omit<FileIndex, "blooms">) => Promise<boolean>;

/** The matching events that the caller may see, a batch for each chunk that has any. */
export async function* scan(
  context: JobContext,
  search: Search,
  shortcut?: IndexShortcut,
): AsyncGenerator<Found[], void> {
  if (context.searched) return yield* scanShared(context.searched, context, search, shortcut);
  const { filter, newestFirst = false, after, before } = search;
  if ([after, before].some((place) => place && isSharedPlace(place.file))) throw badCursor();
  const matcher = new Matcher(filter);
  const required = requiredKeys(filter).map((group) => group.map(bitsOf));
  const names = (await listLogFiles(context.folder)).filter(
    (name) => name >= (after?.file ?? name) && name <= (before?.file ?? name),
  );

  for (const name of newestFirst ? names.reverse() : names) {
    context.signal.throwIfAborted();
    const file = await openIfPresent(join(context.folder, name));
    if (file === undefined) continue;
    try {
      const stats = await file.stat();
      const index = await readIndex(indexPath(context.folder, name), stats);
      if (index !== undefined && (await shortcut?.(index))) continue;
      const start = name === after?.file ? after.offset : 0;
      const end = Math.min(stats.size, name === before?.file ? before.offset : Infinity);
      const ranges = (index === undefined ? [{ start, end }] : candidates(index, filter, required))
        .map((range) => ({ start: Math.max(start, range.start), end: Math.min(end, range.end) }))
        .filter((range) => range.start < range.end);
      for (const range of newestFirst ? ranges.reverse() : ranges) {
        yield* scanRange(context, { file, name, range }, matcher, newestFirst);
      }
    } finally {
      await file.close();
    }
  }
}

async function* scanRange(
  context: JobContext,
  { file, name, range }: { file: FileHandle; name: string; range: Range },
  matcher: Matcher,
  backward: boolean,
): AsyncGenerator<Found[], void> {
  for await (const { bytes, offset } of (backward ? chunksBackward : chunksForward)(file, range)) {
    context.signal.throwIfAborted();
    const found = Array.from(matcher.find(bytes, backward), ({ start, end, event }) => ({
      event,
      line: bytes.subarray(start, end),
      file: name,
      offset: offset + start,
    }));
    const visible = await context.visible(found, ({ event }) => textOf(event, "user"));
    if (visible.length > 0) yield visible;
  }
}

/** The blocks that may hold a match, with neighbours joined. */
function candidates(index: FileIndex, filter: Filter, required: number[][][]): Range[] {
  const ranges: { start: number; end: number }[] = [];
  let start = 0;
  index.blocks.forEach(([end, first, last], block) => {
    const mayMatch =
      overlaps(filter, first, last) &&
      required.every((group) => group.some((bits) => mayHold(index.blooms, block, bits)));
    const previous = ranges.at(-1);
    if (mayMatch && previous?.end === start) previous.end = end;
    else if (mayMatch) ranges.push({ start, end });
    start = end;
  });
  return ranges;
}

/** Up to `limit` events. */
export async function* take(
  batches: AsyncIterable<Found[]>,
  limit = Infinity,
): AsyncGenerator<Found[], void> {
  let left = limit;
  if (left <= 0) return;
  for await (const batch of batches) {
    yield batch.slice(0, left);
    left -= batch.length;
    if (left <= 0) return;
  }
}

export function startOf({ file, offset }: Found): Position {
  return { file, offset };
}

export function endOf({ file, offset, line }: Found): Position {
  return { file, offset: offset + line.length + 1 };
}
