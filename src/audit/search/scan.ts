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

/** Who reads, as far as that hides single events. */
export interface Viewer {
  readonly user: string;
  /** When the reading began, in milliseconds. */
  readonly began: number;
  /** If it is set, they may see only this person's events under their own name. */
  readonly person?: PersonKeys;
}

export interface SearchContext {
  readonly log: SearchableLog;
  readonly signal: AbortSignal;
  readonly viewer?: Viewer;
  /** Those of the items whose user's events the caller may see. */
  visible<Item>(items: Item[], userOf: (item: Item) => string): Promise<Item[]>;
}

/** The matching events that the caller may see, in batches of which none is empty. */
export async function* scan(
  context: SearchContext,
  search: Search,
  shortcut?: IndexShortcut,
): AsyncGenerator<FoundEvent[], void> {
  for await (const all of context.log.find(search, context.signal, shortcut)) {
    const { viewer } = context;
    const found = viewer ? all.filter(({ event }) => isFor(viewer, event)) : all;
    const visible = await context.visible(found, ({ event }) => textOf(event, "user"));
    if (visible.length > 0) yield visible;
  }
}

function isFor({ user, began, person }: Viewer, event: StoredEvent): boolean {
  if (event.user !== user) return true;
  // Or the newest event would always be the record of this very reading.
  if (event.event === "audit.read" && Date.parse(event.time) >= began) return false;
  return person === undefined || isAbout(person, traceOf(event));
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
