import { facetsOf } from "../index/facets.js";
import { lineRanges, type Range } from "../log/chunks.js";
import { NEWLINE } from "../log/files.js";
import { isGiant, parseEvent, textOf, type StoredEvent } from "../log/stored-event.js";
import { matchesFacets, overlaps, type Filter } from "./filter.js";

/** Bytes become text a window at a time. The overlap is longer than any needle's match. */
const WINDOW = 4 * 1024 * 1024;
const OVERLAP = 16 * 1024;

/** Finds a filter's events in raw lines. Only lines that have the right bytes in them are parsed. */
export class Matcher {
  /** Patterns over bytes read as Latin-1, the rarest first. */
  private readonly needles: RegExp[];
  private readonly text: RegExp | undefined;

  constructor(private readonly filter: Filter) {
    this.needles = needlesOf(filter);
    this.text = filter.grep === undefined ? undefined : new RegExp(escape(filter.grep), "iu");
  }

  *find(
    bytes: Buffer,
    backward: boolean,
  ): Generator<{ start: number; line: Buffer; event: StoredEvent }, void> {
    const [needle, ...others] = this.needles;
    const lines = needle === undefined ? lineRanges(bytes) : linesWith(bytes, needle, others);
    for (const { start, end } of backward ? lines.reverse() : lines) {
      const line = bytes.subarray(start, end);
      const event = parseEvent(line);
      if (event !== undefined && this.matches(event, line)) yield { start, line, event };
    }
  }

  private matches(event: StoredEvent, line: Buffer): boolean {
    const { filter, text } = this;
    if (filter.from !== undefined || filter.to !== undefined) {
      const time = Date.parse(event.time);
      if (!overlaps(filter, time, time)) return false;
    }
    return (
      matchesFacets(filter, facetsOf(event)) &&
      (filter.sid === undefined || filter.sid.includes(textOf(event, "sid"))) &&
      // A giant line was parsed only in part, and the first needle has found the text in it.
      (text === undefined || isGiant(line) || holdsText(event, text))
    );
  }
}

function linesWith(bytes: Buffer, needle: RegExp, others: readonly RegExp[]): Range[] {
  const lines: Range[] = [];
  for (let base = 0; base < bytes.length;) {
    const window = bytes.toString("latin1", base, base + WINDOW + OVERLAP);
    let next = base + WINDOW;
    needle.lastIndex = 0;
    while (needle.test(window)) {
      const inside = base + needle.lastIndex - 1;
      const start = bytes.lastIndexOf(NEWLINE, inside) + 1;
      const end = bytes.indexOf(NEWLINE, inside);
      const isInWindow = start >= base && end - base <= window.length;
      const text = window.slice(start - base, end - base);
      if (!isInWindow || others.every((other) => text.search(other) >= 0))
        lines.push({ start, end });
      needle.lastIndex = end + 1 - base;
      next = Math.max(next, end + 1);
    }
    base = next;
  }
  return lines;
}

function needlesOf(filter: Filter): RegExp[] {
  const { grep, sid, outcome, type } = filter;
  const needles: RegExp[] = [];
  const need = (key: string, values: readonly string[], isPrefix = false): void => {
    const choices = values.map((value) => escape(asWritten(value)));
    needles.push(new RegExp(`"${key}":"(?:${choices.join("|")})${isPrefix ? "" : '"'}`, "g"));
  };

  if (grep !== undefined) needles.push(new RegExp(Array.from(grep, inAnyCase).join(""), "gi"));
  if (sid !== undefined) need("sid", sid);
  if (outcome !== undefined && outcome !== "ok") needles.push(/"success":false/g);
  if (type !== undefined)
    need(
      "event",
      type.map((each) => each.replace(/\*$/, "")),
      true,
    );
  for (const key of ["user", "db_service", "db_user", "db_name"] as const) {
    if (filter[key] !== undefined) need(key, [filter[key]]);
  }
  return needles;
}

function inAnyCase(character: string): string {
  if (character < "\x80") return escape(asWritten(character));
  const cases = new Set([character, character.toLowerCase(), character.toUpperCase()]);
  return `(?:${[...cases].map((each) => escape(asWritten(each))).join("|")})`;
}

/** The bytes that stand for this text inside a JSON string. */
function asWritten(text: string): string {
  return Buffer.from(JSON.stringify(text).slice(1, -1)).toString("latin1");
}

function escape(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
}

function holdsText(value: unknown, text: RegExp): boolean {
  if (typeof value === "string") return text.test(value);
  return (
    typeof value === "object" &&
    value !== null &&
    Object.values(value).some((each) => holdsText(each, text))
  );
}
