import { setImmediate as nextTurn } from "node:timers/promises";
import { redactSql } from "../audit/redact/statement.js";
import { printable } from "../common/printable.js";
import { runCommand } from "./commands/commands.js";
import { invalidCommand, tooLong } from "./commands/texts.js";
import type { ShellSession } from "./database/session.js";
import type { History } from "./input/history.js";
import { isLongerThan, type LineInput } from "./input/line-input.js";
import { StatementBuffer, type Piece } from "./input/statement-buffer.js";
import type { Interrupter } from "./interrupter.js";

const PLAIN_WORDS = new Map([
  ["help", "\\?"],
  ["quit", "\\q"],
  ["exit", "\\q"],
]);
/** Without these commands of psql's, the rest of a script would run where or when it should not. */
const STEERING = /^(?:c|connect|if|copy|i|ir|include\w*|set (?:ON_ERROR_\w+|AUTOCOMMIT))\b/;
const TRANSACTION_MARKS = { I: "", T: "*", E: "!" };

/** The loop: read a line, run the statements and commands that it completes, prompt again. */
export class Interpreter {
  private readonly buffer = new StatementBuffer();
  private stopped = false;
  /** The next history entry: the lines as typed, and what of them has run, without secrets. */
  private entry = { typed: "", redacted: [] as string[] };

  constructor(
    private readonly session: ShellSession,
    private readonly input: LineInput,
    private readonly options: { history: History; interrupter: Interrupter; maxChars: number },
  ) {}

  async run(): Promise<void> {
    const { session, buffer, input } = this;
    while (!this.stopped) {
      // The other sessions of this thread get a turn between the lines of a paste.
      await Promise.all([session.screen.room(), nextTurn()]);
      const event = await input.read(this.prompt(), buffer.pending);
      if (event.kind === "line") await this.runLine(event.text);
      else if (event.kind === "too-long") await this.refuseOversized(buffer.pending + event.text);
      else if (event.kind === "interrupt") buffer.clear();
      else {
        // As in psql, a script's last statement needs no semicolon.
        if (!session.screen.isTerminal && buffer.state !== "=") await this.runLast();
        this.stop();
      }
      if (buffer.state === "=") this.remember();
    }
  }

  stop(): void {
    this.stopped = true;
  }

  dropCopyData(): void {
    if (!this.buffer.dropCopyData()) this.input.discardCopyData();
  }

  private prompt(): string {
    const { connection, info } = this.session;
    const end = connection.parameters.get("is_superuser") === "on" ? "#" : ">";
    const marks = this.buffer.state + TRANSACTION_MARKS[connection.transaction] + end;
    return `${printable(info.dbName)}${marks} `;
  }

  private async runLine(line: string): Promise<void> {
    const { buffer, session } = this;
    const word = buffer.state === "=" ? /^\s*([a-z]+);?\s*$/i.exec(line)?.[1] : undefined;
    buffer.append(PLAIN_WORDS.get(word?.toLowerCase() ?? "") ?? line);
    // Commands inside an open statement would otherwise let this grow without end.
    if (this.entry.typed.length > 4 * this.options.maxChars) this.remember();
    this.entry.typed += `${line}\n`;

    const oversized = await this.options.interrupter.during(async (interrupt) => {
      while (!this.stopped && !interrupt.aborted) {
        const piece = buffer.next(session.connection.dialect);
        const sql = piece?.kind === "statement" ? piece.sql : "";
        const open = piece === undefined ? buffer.pending.slice(0, -1) : buffer.peekOpen();
        if (isLongerThan(sql || open, this.options.maxChars)) return sql + buffer.pending;
        if (piece === undefined) return undefined;
        await this.runPiece(piece, interrupt);
        await Promise.all([session.screen.written(), session.errors.written(), nextTurn()]);
      }
      buffer.clear();
      return undefined;
    });
    if (oversized !== undefined) await this.refuseOversized(oversized);
  }

  private async runPiece(piece: Piece, interrupt: AbortSignal): Promise<void> {
    const { session, buffer, entry } = this;
    const { dialect } = session.connection;
    if (piece.kind === "statement") {
      entry.redacted.push(redactSql(piece.sql, dialect));
      await session.execute(piece.sql, interrupt);
      return;
    }
    const open = buffer.peekOpen();
    const { maxChars } = this.options;
    const context = { session, buffer, maxChars, interrupt, quit: () => this.stop() };
    if (await runCommand(context, piece.name, piece.argument)) {
      if (open !== "" && buffer.peekOpen() === "") entry.redacted.push(redactSql(open, dialect));
      entry.redacted.push(`\\${piece.name} ${piece.argument}`.trim());
    } else {
      // It stays out of the stored history: \connect and \set can hold passwords.
      session.failed = true;
      session.errors.write(invalidCommand(piece.name));
      buffer.dropRestOfLine();
      if (STEERING.test(`${piece.name} ${piece.argument}`)) this.input.distrustRest?.();
    }
  }

  private async runLast(): Promise<void> {
    const sql = this.buffer.pending.trim();
    await this.options.interrupter.during((interrupt) => this.session.execute(sql, interrupt));
  }

  private async refuseOversized(start: string): Promise<void> {
    const { session, buffer } = this;
    buffer.clear();
    this.entry = { typed: "", redacted: [] };
    session.failed = true;
    const message = tooLong(this.options.maxChars);
    await this.input.discardOversized(start, session.connection.dialect, message);
  }

  private remember(): void {
    const typed = this.entry.typed.trim();
    this.options.history.add(typed, this.entry.redacted.join(typed.includes("\n") ? "\n" : " "));
    this.entry = { typed: "", redacted: [] };
  }
}
