import { isAbout, type PersonKeys } from "../../resources/accounts.js";
import type { FileIndex } from "../index/file.js";
import type { Position } from "../log/files.js";
import type { LogSection } from "../log/open-files.js";
import { textOf, traceOf, type StoredEvent } from "../log/stored-event.js";
import type { Filter } from "./filter.js";

export interface Search extends LogSection {
  readonly filter: Filter;
}

export interface FoundEvent {
  readonly event: StoredEvent;
  /** Without its line feed. It keeps its whole chunk in memory. */
  readonly line: Buffer;
  readonly file: string;
  readonly offset: number;
}

/** Lets a caller take what it needs from a file's index. True means that the file need not be read. */
export type IndexShortcut = (index: Omit<FileIndex, "blooms">) => Promise<boolean>;

/** One server's log in its folder, or the cluster's in the shared database. */
export interface SearchableLog {
  find(search: Search, signal: AbortSignal, shortcut?: IndexShortcut): AsyncIterable<FoundEvent[]>;
  /** Where it ends now: `known` itself, if there is nothing after that. */
  end(known?: Position): Promise<Position>;
}

export interface SearchContext {
  readonly log: SearchableLog;
  readonly signal: AbortSignal;
  /** Of the events under this person's name, the caller may see only those that are this person's. */
  readonly notNamesakesOf?: PersonKeys;
  /** Those of the items whose user's events the caller may see. */
  visible<Item>(items: Item[], userOf: (item: Item) => string): Promise<Item[]>;
}

/** The matching events that the caller may see, in batches of which none is empty. */
export async function* scan(
  context: SearchContext,
  search: Search,
  shortcut?: IndexShortcut,
): AsyncGenerator<FoundEvent[], void> {
  const person = context.notNamesakesOf;
  const isNoNamesake = ({ event }: FoundEvent): boolean =>
    event.user !== person?.name || isAbout(person, traceOf(event));
  for await (const all of context.log.find(search, context.signal, shortcut)) {
    const found = person === undefined ? all : all.filter(isNoNamesake);
    const visible = await context.visible(found, ({ event }) => textOf(event, "user"));
    if (visible.length > 0) yield visible;
  }
}

/** Up to `limit` events. */
export async function* take(
  batches: AsyncIterable<FoundEvent[]>,
  limit = Infinity,
): AsyncGenerator<FoundEvent[], void> {
  let left = limit;
  if (left <= 0) return;
  for await (const batch of batches) {
    yield batch.slice(0, left);
    left -= batch.length;
    if (left <= 0) return;
  }
}

export function startOf({ file, offset }: FoundEvent): Position {
  return { file, offset };
}

export function endOf({ file, offset, line }: FoundEvent): Position {
  return { file, offset: offset + line.length + 1 };
}
