import type { Source } from "./source.js";

/** About what an entry costs beside its text. */
const ENTRY_BYTES = 200;

interface Held {
  readonly source?: Source;
  readonly types?: readonly number[];
}

/** A map of things that keep SQL in memory, which knows how much they keep. */
export class HeldTexts<T extends Held> extends Map<string, T> {
  bytes = 0;

  override set(key: string, value: T): this {
    this.bytes += weight(value) - weight(this.get(key));
    return super.set(key, value);
  }

  override delete(key: string): boolean {
    this.bytes -= weight(this.get(key));
    return super.delete(key);
  }

  override clear(): void {
    this.bytes = 0;
    super.clear();
  }
}

function weight(value: Held | undefined): number {
  if (value === undefined) return 0;
  return ENTRY_BYTES + (value.source?.text.length ?? 0) + 8 * (value.types?.length ?? 0);
}
