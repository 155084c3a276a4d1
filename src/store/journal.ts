import { DAY } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { formatId } from "../resources/kinds.js";
import { journalled } from "../resources/secrets.js";
import type { ResourceChange } from "./plan.js";
import { FORMAT, requireKnownFormat } from "./format.js";
import type { Store, Write } from "./store.js";

const KEPT_FOR = 7 * DAY;
// Apart, so that listing the journal does not read every version of every resource.
const SUMMARIES = "change_summaries";
const DETAILS = "change_details";
const COUNTER = { collection: "counters", key: "change" };

export interface JournalEntry {
  readonly format: number;
  /** Counts up from 1. */
  readonly id: string;
  readonly time: string;
  readonly expires: string;
  readonly actor: string;
  /** The entry that this one undoes, wholly or in part. */
  readonly reverts?: string;
  readonly resources: readonly Pick<ResourceChange, "kind" | "name" | "action">[];
}

/** The last seven days' changes to resources, each with what it replaced. */
export class Journal {
  constructor(private readonly store: Store) {}

  /** Newest first. */
  async list(): Promise<JournalEntry[]> {
    const records = await this.store.list<JournalEntry>(SUMMARIES);
    return records.map(({ value }) => known(value)).sort((a, b) => Number(b.id) - Number(a.id));
  }

  /** The changes hold databases' passwords, which a revert needs. Pass them through `shown`. */
  async get(id: string): Promise<{ entry: JournalEntry; changes: ResourceChange[] }> {
    const entry = await this.store.get<JournalEntry>(SUMMARIES, id);
    const changes = await this.store.get<ResourceChange[]>(DETAILS, id);
    if (entry === undefined || changes === undefined) {
      throw new PosternError(
        "not_found",
        `there is no change ${id}; changes are kept for seven days`,
        "See those that can be reverted with: postern changes ls",
      );
    }
    return { entry: known(entry.value), changes: changes.value };
  }

  /** The writes that add an entry. They go in one commit with the changes themselves. */
  async prepare(
    changes: readonly ResourceChange[],
    { actor, reverts }: Pick<JournalEntry, "actor" | "reverts">,
  ): Promise<{ id?: string; writes: Write[] }> {
    // An undone review would be an approval that no one gave.
    const kept = changes
      .filter(({ kind }) => kind !== "access_request")
      .map((each) => ({ ...each, before: journalled(each.before), after: journalled(each.after) }));
    if (kept.length === 0) return { writes: [] };

    const last = await this.store.get<number>(COUNTER.collection, COUNTER.key);
    const number = (last?.value ?? 0) + 1;
    const time = new Date();
    const expires = new Date(time.getTime() + KEPT_FOR);
    const entry: JournalEntry = {
      format: FORMAT,
      id: String(number),
      time: time.toISOString(),
      expires: expires.toISOString(),
      actor,
      reverts,
      resources: kept.map(({ kind, name, action }) => ({ kind, name, action })),
    };
    return {
      id: entry.id,
      writes: [
        { ...COUNTER, value: number, ifRevision: last?.revision ?? null },
        { collection: SUMMARIES, key: entry.id, value: entry, expires },
        { collection: DETAILS, key: entry.id, value: kept, expires },
      ],
    };
  }
}

function known(entry: JournalEntry): JournalEntry {
  requireKnownFormat(entry.format <= FORMAT, `change ${entry.id}`);
  return entry;
}

/** For each entry that has been reverted: by which entries, and which of its resources still are. */
export function revertsOf(
  newestFirst: readonly JournalEntry[],
): Map<string, { by: string[]; undone: Set<string> }> {
  const reverts = new Map<string, { by: string[]; undone: Set<string> }>();
  for (const entry of newestFirst) {
    if (entry.reverts === undefined) continue;
    const target = reverts.get(entry.reverts) ?? { by: [], undone: new Set() };
    reverts.set(entry.reverts, target);
    target.by.push(entry.id);
    for (const id of entry.resources.map(formatId)) {
      // A revert that was itself reverted no longer counts.
      if (reverts.get(entry.id)?.undone.has(id) !== true) target.undone.add(id);
    }
  }
  return reverts;
}
