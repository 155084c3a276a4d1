import { setTimeout as delay } from "node:timers/promises";
import { csvLine } from "../../common/csv.js";
import { SECOND } from "../../common/duration.js";
import { facetsOf } from "../index/facets.js";
import type { Position } from "../log/files.js";
import { parseEvent, shorten, textOf, type StoredEvent } from "../log/stored-event.js";
import { formatCursor, parseCursor } from "./cursor.js";
import type { Filter } from "./filter.js";
import { endOf, scan, startOf, take, type FoundEvent, type SearchContext } from "./scan.js";

const MAX_PAGE_BYTES = 8 * 1024 * 1024;
const MAX_CELL_BYTES = 16 * 1024 * 1024;
const POLL_INTERVAL = 0.1 * SECOND;
const HEARTBEAT_INTERVAL = 15 * SECOND;
const NEWLINE = Buffer.from("\n");
const COMMA = Buffer.from(",");

const CSV_COLUMNS =
  "time event code user sid ei db_service db_name db_user addr.remote db_query db_query_parameters query_ei outcome command_tag affected_records duration_ms sqlstate error".split(
    " ",
  );

interface Listing {
  readonly filter: Filter;
  /** Cuts each string to this many bytes. */
  readonly shorten?: number;
}

/** One page, as the JSON `{ "events": [...], "next"?: cursor }`. */
export async function page(
  context: SearchContext,
  input: Listing & { newestFirst: boolean; limit: number; cursor?: string },
): Promise<Uint8Array> {
  const { filter, newestFirst, limit } = input;
  const bound = { [newestFirst ? "before" : "after"]: parseCursor(input.cursor) };
  const lines: Buffer[] = [];
  let bytes = 0;
  let next = "";
  for await (const batch of scan(context, { filter, newestFirst, ...bound })) {
    for (const found of batch) {
      const line = Buffer.from(shorten(found.line, input.shorten ?? Infinity));
      bytes += line.length;
      if (lines.push(line) < limit && bytes < MAX_PAGE_BYTES) continue;
      next = `,"next":"${formatCursor(newestFirst ? startOf(found) : endOf(found))}"`;
      break;
    }
    if (next !== "") break;
  }
  const events = lines.flatMap((line) => [COMMA, line]).slice(1);
  return Buffer.concat([Buffer.from('{"events":['), ...events, Buffer.from(`]${next}}`)]);
}

/** All matches, oldest first, up to where the log ends now. `last` keeps only the newest so many. */
export async function* exportEvents(
  context: SearchContext,
  input: Listing & { format: "jsonl" | "csv"; last?: number },
): AsyncGenerator<Uint8Array, void> {
  const { filter, format, last } = input;
  const before = await context.log.end();
  const after = last === undefined ? undefined : await startOfLast(context, filter, last, before);
  if (format === "csv") yield Buffer.from(csvLine([...CSV_COLUMNS, "other"]));
  for await (const batch of scan(context, { filter, after, before })) {
    yield format === "csv" ? asCsv(batch, input) : asLines(batch, input);
  }
}

/**
 * The `last` matches so far (all without it), then each new one, up to one of type `until`. An empty
 * line marks the end of the past, and keeps a quiet connection open.
 */
export async function* follow(
  context: SearchContext,
  input: Listing & { last?: number; until?: string },
): AsyncGenerator<Uint8Array, void> {
  const { filter, last, until } = input;
  let before = await context.log.end();
  let after = last === undefined ? undefined : await startOfLast(context, filter, last, before);
  for (let quietSince = 0; ;) {
    for await (const batch of scan(context, { filter, after, before })) {
      yield asLines(batch, input);
      if (batch.some(({ event }) => event.event === until)) return;
    }
    do {
      if (Date.now() - quietSince >= HEARTBEAT_INTERVAL) {
        quietSince = Date.now();
        yield Buffer.from(NEWLINE);
      }
      await delay(POLL_INTERVAL, undefined, { signal: context.signal });
      after = before;
      before = await context.log.end(after);
    } while (before === after);
  }
}

export async function uids(context: SearchContext, filter: Filter): Promise<string[]> {
  const all: string[] = [];
  for await (const batch of scan(context, { filter })) {
    for (const { event } of batch) all.push(textOf(event, "uid"));
  }
  return all;
}

async function startOfLast(
  context: SearchContext,
  filter: Filter,
  count: number,
  before: Position,
): Promise<Position> {
  let start = before;
  for await (const batch of take(scan(context, { filter, newestFirst: true, before }), count)) {
    start = batch.map(startOf).at(-1) ?? start;
  }
  return start;
}

function asLines(batch: readonly FoundEvent[], listing: Listing): Buffer {
  const maxBytes = listing.shorten ?? Infinity;
  return Buffer.concat(batch.flatMap(({ line }) => [shorten(line, maxBytes), NEWLINE]));
}

function asCsv(batch: readonly FoundEvent[], { shorten: asked = Infinity }: Listing): Buffer {
  const maxBytes = Math.min(asked, MAX_CELL_BYTES);
  const events = batch.map(({ line, event }) =>
    line.length > maxBytes ? (parseEvent(shorten(line, maxBytes)) ?? event) : event,
  );
  return Buffer.from(events.map(csvRow).join(""));
}

function csvRow(event: StoredEvent): string {
  const values: Record<string, unknown> = { ...event, outcome: facetsOf(event).outcome };
  const other = Object.entries(event).filter(([key]) => !CSV_COLUMNS.includes(key));
  const cells = [...CSV_COLUMNS.map((key) => values[key] ?? ""), Object.fromEntries(other)];
  return csvLine(cells.map((cell) => (typeof cell === "string" ? cell : JSON.stringify(cell))));
}
