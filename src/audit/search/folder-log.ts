import { bitsOf, mayHold } from "../index/bloom.js";
import { indexPath, readIndex, type FileIndex } from "../index/file.js";
import { chunksBackward, chunksForward, type Range } from "../log/chunks.js";
import type { Position } from "../log/files.js";
import { openLogFiles } from "../log/open-files.js";
import { badCursor, isSharedPlace } from "./cursor.js";
import { overlaps, requiredKeys, type Filter } from "./filter.js";
import { Matcher } from "./matcher.js";
import type { FoundEvent, IndexShortcut, Search, SearchableLog } from "./scan.js";

/** One server's log, read from its files and their indexes. */
export class FolderLog implements SearchableLog {
  constructor(private readonly folder: string) {}

  async *find(
    search: Search,
    signal: AbortSignal,
    shortcut?: IndexShortcut,
  ): AsyncGenerator<FoundEvent[], void> {
    const { filter, newestFirst = false, after, before } = search;
    if ([after, before].some((place) => place && isSharedPlace(place.file))) throw badCursor();
    const matcher = new Matcher(filter);
    const required = requiredKeys(filter).map((group) => group.map(bitsOf));
    const chunksOf = newestFirst ? chunksBackward : chunksForward;

    for await (const { name, file, stats, range } of openLogFiles(this.folder, search)) {
      signal.throwIfAborted();
      const index = await readIndex(indexPath(this.folder, name), stats);
      if (index !== undefined && (await shortcut?.(index))) continue;
      const parts = (index === undefined ? [range] : candidates(index, filter, required))
        .map(({ start, end }) => ({
          start: Math.max(start, range.start),
          end: Math.min(end, range.end),
        }))
        .filter(({ start, end }) => start < end);
      for (const part of newestFirst ? parts.reverse() : parts) {
        for await (const { bytes, offset } of chunksOf(file, part)) {
          signal.throwIfAborted();
          yield Array.from(matcher.find(bytes, newestFirst), ({ start, line, event }) => ({
            event,
            line,
            file: name,
            offset: offset + start,
          }));
        }
      }
    }
  }

  /** Just after the last whole line. */
  async end(known: Position = { file: "", offset: 0 }): Promise<Position> {
    for await (const { name, file, range } of openLogFiles(this.folder, {
      after: known,
      newestFirst: true,
    })) {
      const { value: last } = await chunksBackward(file, range).next();
      return last === undefined ? known : { file: name, offset: last.offset + last.bytes.length };
    }
    return known;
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
