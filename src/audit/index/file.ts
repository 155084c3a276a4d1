import type { Stats } from "node:fs";
import { readFile } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { BLOOM_BYTES } from "./bloom.js";
import type { Facets } from "./facets.js";

/** An index is made from its log file alone. One of another version, or damaged, is made again. */
const VERSION = 1;

/** A block ends at this offset, and has events from the first time to the last. */
export type Block = readonly [end: number, first: number, last: number];

/** How many events with these facets there are in each minute since 1970. */
export type Tally = readonly [Facets, (readonly [minute: number, events: number])[]];

export interface FileIndex {
  readonly blocks: readonly Block[];
  readonly blooms: Buffer;
  readonly tallies: () => readonly Tally[];
}

interface Header {
  readonly version: number;
  readonly size: number;
  readonly modified: number;
  readonly blocks: readonly Block[];
}

export function indexPath(folder: string, file: string): string {
  return `${indexFolder(folder)}/${file}.index`;
}

/** Beside the log's folder, so that a copy of that holds the log and nothing else. */
export function indexFolder(folder: string): string {
  return `${folder}-index`;
}

/** A CRC-32 of the rest, the header's length, the header, the blocks' filters, and the tallies. */
export function encodeIndex(log: Stats, { blocks, blooms, tallies }: FileIndex): Buffer {
  const header: Header = { version: VERSION, size: log.size, modified: log.mtimeMs, blocks };
  const text = Buffer.from(JSON.stringify(header));
  const bytes = Buffer.concat([
    Buffer.alloc(8),
    text,
    blooms,
    Buffer.from(JSON.stringify(tallies())),
  ]);
  bytes.writeUInt32BE(text.length, 4);
  bytes.writeUInt32BE(crc32(bytes.subarray(4)), 0);
  return bytes;
}

/** Nothing unless there is a sound index of the log file as it is now. */
export async function readIndex(path: string, log: Stats): Promise<FileIndex | undefined> {
  try {
    const bytes = await readFile(path);
    if (bytes.readUInt32BE(0) !== crc32(bytes.subarray(4))) return undefined;
    const bloomsStart = 8 + bytes.readUInt32BE(4);
    const header = JSON.parse(bytes.toString("utf8", 8, bloomsStart)) as Header;
    if (header.version !== VERSION || header.size !== log.size || header.modified !== log.mtimeMs) {
      return undefined;
    }
    const talliesStart = bloomsStart + header.blocks.length * BLOOM_BYTES;
    return {
      blocks: header.blocks,
      blooms: bytes.subarray(bloomsStart, talliesStart),
      tallies: () => JSON.parse(bytes.toString("utf8", talliesStart)) as Tally[],
    };
  } catch {
    return undefined;
  }
}
