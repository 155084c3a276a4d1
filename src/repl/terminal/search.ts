import type { Key } from "./keys.js";
import type { Line } from "./line.js";

const LONGEST_QUERY = 200;

/** Ctrl-R: looks back through the history as one types, and puts the match in the line. */
export class HistorySearch {
  private query = "";
  private index: number;
  private failed = false;
  private readonly original: string;

  constructor(
    private readonly history: readonly string[],
    private readonly line: Line,
  ) {
    this.index = history.length;
    this.original = line.text;
  }

  get prompt(): string {
    return `(${this.failed ? "failed " : ""}reverse-i-search)\`${this.query}': `;
  }

  /** Returns false for a key that ends the search. The key then has its usual effect. */
  handle(key: Key): boolean {
    if (typeof key !== "string") this.find(this.query + key.text, this.index);
    else if (key === "search") this.find(this.query, this.index - 1);
    else if (key === "backspace") this.find(this.query.replace(/[^]$/u, ""), this.history.length);
    else {
      if (key === "leave-search") this.line.set(this.original);
      return false;
    }
    return true;
  }

  private find(query: string, from: number): void {
    this.query = query.slice(0, LONGEST_QUERY);
    const wanted = this.query.toLowerCase();
    const index = this.history.findLastIndex(
      (entry, at) => at <= from && entry.toLowerCase().includes(wanted),
    );
    const entry = this.history[index];
    this.failed = entry === undefined;
    if (entry === undefined) return;
    this.index = index;
    this.line.set(entry);
  }
}
