import type { KeyName } from "./keys.js";

const WORD_CHARACTER = /[\w\u0080-\uffff]/;
const CHARACTER_BEFORE = /\P{M}?\p{M}*$/u;
const CHARACTER_AFTER = /^[^]\p{M}*/u;
/** A character with its combining marks is looked for within this many code units. */
const REACH = 32;

/** The text being edited. It has several lines after a paste, or when recalled from history. */
export class Line {
  text = "";
  cursor = 0;
  private cutText = "";
  private recalled = 0;
  private draft = "";

  constructor(private readonly history: readonly string[]) {}

  set(text: string, cursor = text.length): void {
    this.text = text;
    this.cursor = cursor;
  }

  /** Replaces the `replacing` code units before the cursor. */
  insert(text: string, replacing = 0): void {
    const before = this.text.slice(0, this.cursor - replacing) + text;
    this.set(before + this.text.slice(this.cursor), before.length);
  }

  edit(key: KeyName): void {
    const moves: Partial<Record<KeyName, () => void>> = {
      left: () => (this.cursor = this.characterLeft()),
      right: () => (this.cursor = this.characterRight()),
      "word-left": () => (this.cursor = this.wordEdge(-1)),
      "word-right": () => (this.cursor = this.wordEdge(1)),
      home: () => (this.cursor = this.lineStart()),
      end: () => (this.cursor = this.lineEnd()),
      backspace: () => this.remove(this.characterLeft()),
      delete: () => this.remove(this.characterRight()),
      "delete-or-end": () => this.remove(this.characterRight()),
      "cut-word-left": () => (this.cutText = this.remove(this.wordEdge(-1))),
      "cut-word-right": () => (this.cutText = this.remove(this.wordEdge(1))),
      "cut-to-start": () => (this.cutText = this.remove(0)),
      "cut-to-end": () => (this.cutText = this.remove(this.text.length)),
      yank: () => this.insert(this.cutText),
      up: () => this.recall(1),
      down: () => this.recall(-1),
    };
    moves[key]?.();
  }

  private recall(step: number): void {
    const next = this.recalled + step;
    if (next < 0 || next > this.history.length) return;
    if (this.recalled === 0) this.draft = this.text;
    this.recalled = next;
    this.set(this.history[this.history.length - next] ?? this.draft);
  }

  /** Removes and returns what lies between the cursor and `to`. */
  private remove(to: number): string {
    const [start, end] = [Math.min(this.cursor, to), Math.max(this.cursor, to)];
    const removed = this.text.slice(start, end);
    this.set(this.text.slice(0, start) + this.text.slice(end), start);
    return removed;
  }

  private characterLeft(): number {
    const before = this.text.slice(Math.max(0, this.cursor - REACH), this.cursor);
    return this.cursor - (CHARACTER_BEFORE.exec(before)?.[0].length ?? 0);
  }

  private characterRight(): number {
    const after = this.text.slice(this.cursor, this.cursor + REACH);
    return this.cursor + (CHARACTER_AFTER.exec(after)?.[0].length ?? 0);
  }

  private wordEdge(step: 1 | -1): number {
    let at = this.cursor;
    for (const inWord of [false, true]) {
      for (;;) {
        const next = this.text[step > 0 ? at : at - 1];
        if (next === undefined || WORD_CHARACTER.test(next) !== inWord) break;
        at += step;
      }
    }
    return at;
  }

  private lineStart(): number {
    return this.text.slice(0, this.cursor).lastIndexOf("\n") + 1;
  }

  private lineEnd(): number {
    const end = this.text.indexOf("\n", this.cursor);
    return end < 0 ? this.text.length : end;
  }
}
