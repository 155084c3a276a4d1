import type { SqlText } from "./sql-text.js";

/** About what an entry costs beside its text. */
const ENTRY_BYTES = 200;

interface Held {
  readonly sql?: SqlText;
  readonly types?: readonly number[];
}

/**
 * A map of things that keep SQL in memory. A text that several share is counted once, in whichever
 * map took it first, so only the sum of a session's maps has a meaning.
 */
export class HeldTexts<T extends Held> extends Map<string, T> {
  bytes = 0;

  override set(key: string, value: T): this {
    this.bytes += hold(value) - release(this.get(key));
    return super.set(key, value);
  }

  override delete(key: string): boolean {
    this.bytes -= release(this.get(key));
    return super.delete(key);
  }

  override clear(): void {
    for (const value of this.values()) this.bytes -= release(value);
    super.clear();
  }
}

function hold({ sql, types }: Held): number {
  return entryBytes(types) + (sql && sql.holders++ === 0 ? sql.text.length : 0);
}

function release(value: Held | undefined): number {
  if (value === undefined) return 0;
  const { sql, types } = value;
  return entryBytes(types) + (sql && --sql.holders === 0 ? sql.text.length : 0);
}

function entryBytes(types: Held["types"]): number {
  return ENTRY_BYTES + 8 * (types?.length ?? 0);
}
