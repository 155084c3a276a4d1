import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { openIfPresent, type Range } from "./chunks.js";
import { listLogFiles, type Position } from "./files.js";

/** A part of the log, and the way to go through it. */
export interface LogSection {
  readonly after?: Position;
  readonly before?: Position;
  readonly newestFirst?: boolean;
}

/** Each file of the section, open until the next is asked for. `range` is its share of the section. */
export async function* openLogFiles(
  folder: string,
  { after, before, newestFirst }: LogSection,
): AsyncGenerator<{ name: string; file: FileHandle; stats: Stats; range: Range }, void> {
  const names = (await listLogFiles(folder)).filter(
    (name) => name >= (after?.file ?? name) && name <= (before?.file ?? name),
  );
  for (const name of newestFirst ? names.reverse() : names) {
    const file = await openIfPresent(join(folder, name));
    if (file === undefined) continue;
    try {
      const stats = await file.stat();
      const start = name === after?.file ? after.offset : 0;
      const end = Math.min(stats.size, name === before?.file ? before.offset : Infinity);
      yield { name, file, stats, range: { start, end } };
    } finally {
      await file.close();
    }
  }
}
