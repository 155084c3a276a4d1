import { splitStatements } from "../../sql/statements.js";
import { scan, type Dialect, type Token } from "../../sql/tokens.js";

export type Piece =
  | { readonly kind: "statement"; readonly sql: string }
  | { readonly kind: "command"; readonly name: string; readonly argument: string };

// The arguments end with the line or at a backslash outside quotes. Two backslashes go back to SQL.
const COMMAND = /\\([^\s\\]*)((?:[^\\\n'"]+|'[^'\n]*'?|"[^"\n]*"?)*)(?:\\\\)?/y;
const END_OF_COPY_DATA = /^\\\.$/m;
const OPEN_MARKS = { string: "'", identifier: '"', "dollar-string": "$", comment: "*" };

/** Collects lines, and hands out statements and backslash commands where psql would. */
export class StatementBuffer {
  private text = "";
  /** All before this is part of the open statement. It is scanned once, however many lines follow. */
  private scanned = 0;
  private parentheses = 0;
  private openToken: Token | undefined;
  /** Whether the open statement has more than comments. */
  private started = false;

  /** The open statement, and anything after it that `next` has not reached. */
  get pending(): string {
    return this.text;
  }

  /** The prompt's mark: `=` at the start of a statement, and otherwise what is still open. */
  get state(): string {
    const kind = this.openToken?.kind;
    if (kind !== undefined && kind !== "word" && kind !== "symbol") return OPEN_MARKS[kind];
    return this.parentheses > 0 ? "(" : this.started ? "-" : "=";
  }

  append(line: string): void {
    this.text += `${line}\n`;
  }

  /** Ask again after running each piece: a statement can change how strings are read. */
  next(dialect: Dialect): Piece | undefined {
    for (;;) {
      const stop = this.scanToStop(dialect);
      if (stop === undefined) return undefined;
      if (this.text[stop] === ";") {
        const { started } = this;
        const sql = this.take(stop + 1);
        if (started) return { kind: "statement", sql };
      } else if (this.text[stop + 1] === ";") {
        // `\;` is a semicolon that does not send the statement yet.
        this.text = this.text.slice(0, stop) + this.text.slice(stop + 1);
        this.scanned = stop + 1;
      } else {
        COMMAND.lastIndex = stop;
        const [whole = "", name = "", argument = ""] = COMMAND.exec(this.text) ?? [];
        this.text = this.text.slice(0, stop) + this.text.slice(stop + whole.length);
        this.scanned = stop;
        return { kind: "command", name, argument: argument.trim() };
      }
    }
  }

  /** The statement so far, when `next` has just given a command. */
  peekOpen(): string {
    return this.started ? this.text.slice(0, this.scanned).trim() : "";
  }

  takeOpen(): string {
    const sql = this.peekOpen();
    this.take(this.scanned);
    return sql;
  }

  dropRestOfLine(): void {
    const end = this.text.indexOf("\n", this.scanned);
    if (end >= 0) this.text = this.text.slice(0, this.scanned) + this.text.slice(end);
  }

  /** Drops the data of a COPY, if its end is here. */
  dropCopyData(): boolean {
    const end = END_OF_COPY_DATA.exec(this.text);
    if (end !== null) this.take(end.index + end[0].length);
    return end !== null;
  }

  clear(): void {
    this.take(this.text.length);
  }

  /** The offset of the next backslash, or of the next semicolon that ends a statement. */
  private scanToStop(dialect: Dialect): number | undefined {
    let base = this.scanned;
    let resumeAt = this.text.length;
    this.openToken = undefined;
    for (const token of scan(this.text.slice(base), dialect)) {
      const start = base + token.start;
      const symbol = token.kind === "symbol" ? this.text[start] : "";
      if (symbol === "\\") return start;
      if (symbol === ";" && this.parentheses === 0 && this.endsStatement(start, dialect)) {
        return start;
      }
      if (symbol === "(") this.parentheses++;
      if (symbol === ")" && this.parentheses > 0) this.parentheses--;
      if (token.unterminated) this.openToken = token;

      if (token.kind !== "comment") {
        this.started = true;
        // The next line can continue a string, even a closed one.
        resumeAt = token.unterminated || token.kind === "string" ? start : this.text.length;
      } else if (token.unterminated) {
        resumeAt = Math.min(resumeAt, start);
      } else if (!this.started && this.text[start] === "-" && !this.text.slice(0, start).trim()) {
        // As in psql, the line comments before a statement are not sent with it.
        this.text = this.text.slice(base + token.end);
        [base, resumeAt] = [-token.end, this.text.length];
      }
    }
    this.scanned = resumeAt;
    if (this.state === "=" && this.text.trim() === "") this.clear();
    return undefined;
  }

  /** Not inside a routine's BEGIN ATOMIC, that is. */
  private endsStatement(semicolon: number, dialect: Dialect): boolean {
    const statements = [...splitStatements(this.text.slice(0, semicolon + 1), dialect)];
    return statements.at(-1)?.terminated === true;
  }

  private take(end: number): string {
    const taken = this.text.slice(0, end).trim();
    this.text = this.text.slice(end);
    this.scanned = 0;
    this.parentheses = 0;
    this.openToken = undefined;
    this.started = false;
    return taken;
  }
}
