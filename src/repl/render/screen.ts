import { setImmediate as nextTurn } from "node:timers/promises";
import type { Writable } from "node:stream";

/** A terminal's size is read from `columns` and `rows`, as on `process.stdout`. */
export type Output = Writable & { readonly columns?: number; readonly rows?: number };

const WRITE_CHARS = 32 * 1024;
const MOST_QUEUED = 500;

/** Output in order, at the reader's pace. Long text is given lazily, and is never held whole. */
export class Screen {
  private queue: Iterator<string>[] = [];
  private pumping = false;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly output: Output,
    readonly isTerminal: boolean,
  ) {}

  get columns(): number {
    return Math.max(this.output.columns || 80, 10);
  }

  get rows(): number {
    return Math.max(this.output.rows || 24, 2);
  }

  write(text: string | Iterable<string>): void {
    this.queue.push((typeof text === "string" ? [text] : text)[Symbol.iterator]());
    if (!this.pumping) void this.pump();
  }

  /** Calls back once everything so far has been taken by the output: at once if it has. */
  whenWritten(done: () => void): void {
    if (this.pumping) this.waiting.push(done);
    else done();
  }

  written(): Promise<void> {
    return new Promise((resolve) => this.whenWritten(resolve));
  }

  /** Waits only if the reader is well behind. */
  async room(): Promise<void> {
    if (this.queue.length > MOST_QUEUED) await this.written();
  }

  /** Drops what has not been written yet. */
  discard(): void {
    this.queue = [];
  }

  private async pump(): Promise<void> {
    this.pumping = true;
    // Lets the rest of this turn's output join one write.
    await Promise.resolve();
    while (this.queue.length > 0) {
      const text = this.take();
      const bytes = this.isTerminal ? text.replaceAll("\n", "\r\n") : text;
      if (text !== "") await new Promise((resolve) => this.output.write(bytes, resolve));
      // Other sessions share this thread.
      if (text.length >= WRITE_CHARS) await nextTurn();
    }
    this.pumping = false;
    for (const done of this.waiting.splice(0)) done();
  }

  private take(): string {
    let text = "";
    while (this.queue[0] !== undefined && text.length < WRITE_CHARS) {
      const next = this.queue[0].next();
      if (next.done) this.queue.shift();
      else text += next.value;
    }
    return text;
  }
}
