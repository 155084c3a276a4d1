import type { Dialect } from "../../sql/tokens.js";

export type InputEvent =
  | { readonly kind: "line"; readonly text: string }
  /** The line has passed the limit; `text` is what has been read of it. */
  | { readonly kind: "too-long"; readonly text: string }
  | { readonly kind: "interrupt" }
  | { readonly kind: "end" };

/** Where lines come from: a person at a terminal, or a script. */
export interface LineInput {
  /** `pending` is the statement so far, which the line will continue. */
  read(prompt: string, pending: string): Promise<InputEvent>;
  /** Shows something that arrives while a line may be half typed. */
  showAside(text: Iterable<string>): void;
  /** Drops the rest of a statement that starts with `start`, and shows `message`. */
  discardOversized(start: string, dialect: Dialect, message: string): Promise<void>;
  /** Drops the data that follows a refused COPY, so that it is not taken for SQL. */
  discardCopyData(): void;
  /** Hears of a refused command on which the meaning of what follows depends. */
  distrustRest?(): void;
  close(): void;
}

export function isLongerThan(text: string, characters: number): boolean {
  if (text.length <= characters) return false;
  return text.length > 2 * characters || Array.from(text).length > characters;
}
