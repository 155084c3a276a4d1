import type { Source } from "./source.js";

/** About what an entry costs beside its text. */
const ENTRY_BYTES = 200;

/** A map of things that keep SQL in memory, which knows how much they keep. */
export class HeldTexts<T extends { readonly source?: Source }> extends Map<string, T> {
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

function weight(value: { readonly source?: Source } | undefined): number {
  return value === undefined ? 0 : ENTRY_BYTES + (value.source?.text.length ?? 0);
}
