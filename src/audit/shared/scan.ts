import type { SharedDatabase } from "../../store/postgres/database.js";
import type { Position } from "../log/files.js";
import { badCursor, isSharedPlace, sharedPlace } from "../search/cursor.js";
import { requiredKeys } from "../search/filter.js";
import { Matcher } from "../search/matcher.js";
import type { FoundEvent, IndexShortcut, Search, SearchableLog } from "../search/scan.js";
import {
  BATCH_COLUMNS,
  damaged,
  keyNumber,
  openTallies,
  readBatches,
  type StoredBatch,
} from "./batches.js";

/** A place with this for its file is a moment: its offset is the id of the last batch there by then. */
const ARRIVAL = "arrival";
const BATCHES_AT_ONCE = 256;

/** All servers' logs as one, in the order of the events' times. */
export class SharedLog implements SearchableLog {
  constructor(private readonly database: SharedDatabase) {}

  /** Lines can arrive late, so the end is a moment and not a time of events. */
  async end(known?: Position): Promise<Position> {
    const [row] = await this.database.query<{ id: string | null }>(
      "SELECT max(id) AS id FROM postern_audit_batches",
    );
    const offset = Number(row?.id ?? 0);
    return known?.file === ARRIVAL && known.offset >= offset ? known : { file: ARRIVAL, offset };
  }

  async *find(
    search: Search,
    signal: AbortSignal,
    shortcut?: IndexShortcut,
  ): AsyncGenerator<FoundEvent[], void> {
    const { newestFirst = false } = search;
    const [after, before] = [amongEvents(search.after), amongEvents(search.before)];
    const direction = newestFirst ? -1 : 1;
    const matcher = new Matcher(search.filter);
    // Batches overlap in time, so a match waits until no batch is left that reaches its time.
    let waiting: FoundEvent[] = [];
    // Repeats go before the bounds apply, so that a page never begins with one.
    const takeDue = (count: number): FoundEvent[] =>
      withoutRepeats(waiting.splice(0, count)).filter(
        (each) =>
          (after === undefined || compare(each, after) >= 0) &&
          (before === undefined || compare(each, before) < 0),
      );

    for await (const page of candidates(this.database, search, shortcut)) {
      for await (const [batch, bytes] of readBatches(this.database, page)) {
        signal.throwIfAborted();
        if (bytes === undefined) throw damaged(batch);
        const end = waiting.findIndex(({ file }) =>
          newestFirst ? parseInt(file) <= batch.last_time : parseInt(file) >= batch.first_time,
        );
        const due = takeDue(end < 0 ? Infinity : end);
        if (due.length > 0) yield due;

        const found = Array.from(matcher.find(bytes, false), ({ start, line, event }) => ({
          event,
          line,
          file: sharedPlace(Date.parse(event.time) || 0, batch.id),
          offset: start,
        }));
        waiting = waiting.concat(found).sort((a, b) => direction * compare(a, b));
      }
    }
    const rest = takeDue(Infinity);
    if (rest.length > 0) yield rest;
  }
}

/** Two servers can each have recorded one change. The first copy counts, whichever way one reads. */
function withoutRepeats(all: readonly FoundEvent[]): FoundEvent[] {
  const first = new Map<unknown, FoundEvent>();
  for (const each of all) {
    const other = first.get(each.event.uid);
    if (other === undefined || compare(each, other) < 0) first.set(each.event.uid, each);
  }
  return all.filter((each) => each.event.uid === undefined || first.get(each.event.uid) === each);
}

/** The batches that may hold a match, by the time at which a reader going that way meets them. */
async function* candidates(
  database: SharedDatabase,
  { filter, newestFirst, after, before }: Search,
  shortcut: IndexShortcut | undefined,
): AsyncGenerator<StoredBatch[], void> {
  const values: unknown[] = [];
  const conditions = ["true"];
  const bound = (condition: string, value: unknown): void => {
    if (value !== undefined) conditions.push(`${condition} $${values.push(value)}`);
  };
  bound("last_time >=", filter.from);
  bound("first_time <", filter.to);
  if (after?.file === ARRIVAL) bound("id >", after.offset);
  else bound("last_time >=", after && parseInt(after.file));
  if (before?.file === ARRIVAL) bound("id <=", before.offset);
  else bound("first_time <=", before && parseInt(before.file));
  for (const group of requiredKeys(filter)) {
    const numbers = group.map((key) => keyNumber(database, key));
    bound("keys &&", numbers);
  }

  const [edge, beyond, order] = newestFirst
    ? (["last_time", "<", "DESC"] as const)
    : (["first_time", ">", "ASC"] as const);
  const text = `SELECT ${BATCH_COLUMNS}${shortcut ? ", tallies" : ""} FROM postern_audit_batches
    WHERE ${conditions.join(" AND ")} AND (${edge}, id) ${beyond} ($${values.length + 1}, $${values.length + 2})
    ORDER BY ${edge} ${order}, id ${order} LIMIT ${BATCHES_AT_ONCE}`;
  for (let from = [newestFirst ? "Infinity" : "-Infinity", "0"]; ;) {
    const rows = await database.query<StoredBatch & { tallies: Buffer }>(text, [
      ...values,
      ...from,
    ]);
    const toRead: StoredBatch[] = [];
    for (const batch of rows) {
      const isCounted = await shortcut?.({
        blocks: [[batch.size, batch.first_time, batch.last_time]],
        tallies: () => openTallies(database, batch, batch.tallies),
      });
      if (!isCounted) toRead.push(batch);
    }
    yield toRead;
    const last = rows.at(BATCHES_AT_ONCE - 1);
    if (last === undefined) return;
    from = [String(last[edge]), last.id];
  }
}

function amongEvents(place: Position | undefined): Position | undefined {
  if (place === undefined || place.file === ARRIVAL) return undefined;
  if (!isSharedPlace(place.file)) throw badCursor();
  return place;
}

function compare(a: Position, b: Position): number {
  return a.file === b.file ? a.offset - b.offset : a.file < b.file ? -1 : 1;
}
