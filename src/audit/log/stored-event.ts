import type { Trace } from "../../resources/accounts.js";

/** An event as it is read back. Later releases add keys, and a damaged file may hold anything. */
export interface StoredEvent {
  readonly event: string;
  readonly time: string;
  readonly [key: string]: unknown;
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** Past this, a line might not fit in one string. */
const GIANT_LINE = 256 * 1024 * 1024;

const MAX_SHORTENED = 32 * 1024 * 1024;

export function isGiant(line: Buffer): boolean {
  return line.length > GIANT_LINE;
}

/** Nothing for a line that is no event: that is for `verify` to report. */
export function parseEvent(line: Buffer): StoredEvent | undefined {
  try {
    const value = JSON.parse((isGiant(line) ? shorten(line, 1024) : line).toString()) as unknown;
    const { event, time } = value as Partial<StoredEvent>;
    return typeof event === "string" && typeof time === "string"
      ? (value as StoredEvent)
      : undefined;
  } catch {
    return undefined;
  }
}

export function textOf(event: StoredEvent, key: string): string {
  const value = event[key];
  return typeof value === "string" ? value : "";
}

/** Whose event it is. What the server did by itself is no person's, whatever their name. */
export function traceOf(event: StoredEvent): Trace & { name: string } {
  const id = event.user_kind === 3 ? "system" : textOf(event, "user_id") || undefined;
  return { name: textOf(event, "user"), id, time: Date.parse(event.time) };
}

/**
 * The same JSON, with each string cut to about `maxBytes` and marked where it was cut; to less, if
 * there are so many that the line would still be too large to work with.
 */
export function shorten(line: Buffer, maxBytes: number): Buffer {
  if (line.length <= maxBytes) return line;
  const short = cutStrings(line, maxBytes);
  const fits = short.length <= MAX_SHORTENED || maxBytes <= 100;
  return fits ? short : shorten(line, Math.max(100, Math.floor(maxBytes / 16)));
}

function cutStrings(line: Buffer, maxBytes: number): Buffer {
  const parts: Buffer[] = [];
  let kept = 0;
  for (let open = line.indexOf(QUOTE); open >= 0;) {
    let at = open + 1;
    let cut = -1;
    for (let byte = line[at]; byte !== undefined && byte !== QUOTE; byte = line[at]) {
      if (cut < 0 && at - open > maxBytes && (byte & 0xc0) !== 0x80) cut = at;
      at += byte !== BACKSLASH ? 1 : line[at + 1] === 0x75 ? 6 : 2;
    }
    if (cut >= 0) {
      parts.push(
        line.subarray(kept, cut),
        Buffer.from(`[${at - cut} more bytes in the audit log]`),
      );
      kept = at;
    }
    open = line.indexOf(QUOTE, at + 1);
  }
  return Buffer.concat([...parts, line.subarray(kept)]);
}
