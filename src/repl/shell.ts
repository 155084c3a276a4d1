import type { Duplex, Writable } from "node:stream";
import { COMMAND_NAMES } from "./commands/commands.js";
import { banner } from "./commands/texts.js";
import { complete } from "./completion/complete.js";
import { queryCatalog } from "./database/catalog.js";
import { Connection } from "./database/connection.js";
import { ShellSession, type SessionInfo } from "./database/session.js";
import { History, type HistoryStore } from "./input/history.js";
import type { LineInput } from "./input/line-input.js";
import { ScriptInput } from "./input/script.js";
import { Interpreter } from "./interpreter.js";
import { Interrupter } from "./interrupter.js";
import { renderNotice, type ServerMessage } from "./render/messages.js";
import { Screen, type Output } from "./render/screen.js";
import { LineEditor, type Input } from "./terminal/editor.js";

export interface ShellOptions {
  /** A terminal if its `isTTY` is set, and otherwise a script. */
  readonly input: Input;
  readonly output: Output;
  /** Takes a script's errors and notices. */
  readonly errors?: Writable;
  /** Opens a PostgreSQL stream that needs no TLS or password. Each cancel opens another. */
  readonly connect: () => Duplex;
  readonly session: SessionInfo;
  readonly history?: HistoryStore;
  readonly maxQueryChars?: number;
  /** Ends the shell, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

const DEFAULT_MAX_QUERY_CHARS = 65_536;

/**
 * Runs the SQL shell until the person leaves, and says whether a statement of a script failed.
 * Rejects with a PosternError if the session is refused or lost.
 */
export function runShell(options: ShellOptions): Promise<{ failed: boolean }> {
  options.signal?.throwIfAborted();
  return new Shell(options).run();
}

/** Wires the parts together, and takes them down in order. */
class Shell {
  private readonly interrupter = new Interrupter();
  private readonly history: History;
  private readonly session: ShellSession;
  private readonly input: LineInput;
  private readonly interpreter: Interpreter;
  private abandon: (reason: unknown) => void = () => undefined;

  constructor(private readonly options: ShellOptions) {
    const isTerminal = options.input.isTTY === true;
    const maxChars = options.maxQueryChars ?? DEFAULT_MAX_QUERY_CHARS;
    const screen = new Screen(options.output, isTerminal);
    const errors = isTerminal || !options.errors ? screen : new Screen(options.errors, false);

    const connection = new Connection({
      ...options.session,
      connect: options.connect,
      whenReady: (proceed) => screen.whenWritten(() => errors.whenWritten(proceed)),
      onNotice: (notice) => this.showNotice(notice),
      onLost: (error) => this.abandon(error),
    });
    this.session = new ShellSession(connection, screen, errors, options.session, () =>
      this.interpreter.dropCopyData(),
    );
    const history = (this.history = new History(
      isTerminal ? options.history : undefined,
      (message) => this.showNotice({ severity: "WARNING", message }),
    ));
    this.input = isTerminal
      ? new LineEditor(options.input, screen, {
          history,
          maxChars,
          complete: (before, after) =>
            complete(before, after, {
              dialect: connection.dialect,
              commands: COMMAND_NAMES,
              lookUp: (sql) => this.lookUp(sql),
            }),
          onInterrupt: () => this.interrupt(),
          onFailure: (error) => this.abandon(error),
        })
      : new ScriptInput(options.input, errors, maxChars);
    const { interrupter } = this;
    this.interpreter = new Interpreter(this.session, this.input, {
      history,
      interrupter,
      maxChars,
    });
  }

  async run(): Promise<{ failed: boolean }> {
    const { session, options } = this;
    const abandoned = new Promise((_, reject) => (this.abandon = reject));
    const onAbort = (): void => this.abandon(options.signal?.reason);
    options.signal?.addEventListener("abort", onAbort);
    try {
      await Promise.race([this.converse(), abandoned]);
      return { failed: session.failed && !session.screen.isTerminal };
    } finally {
      options.signal?.removeEventListener("abort", onAbort);
      this.interpreter.stop();
      session.connection.close();
      if (this.interrupter.interrupt()) session.screen.discard();
      this.input.close();
      await Promise.all([this.history.saved(), session.screen.written(), session.errors.written()]);
    }
  }

  private async converse(): Promise<void> {
    const { connection, screen } = this.session;
    await Promise.all([connection.open(), this.history.load()]);
    if (screen.isTerminal) screen.write(banner(this.session));
    await this.interpreter.run();
  }

  private interrupt(): boolean {
    if (this.interrupter.isInterrupting) return true;
    if (!this.interrupter.interrupt()) return false;
    this.session.screen.discard();
    this.input.showAside(["^C\n"]);
    return true;
  }

  private showNotice(notice: ServerMessage): void {
    // After Ctrl-C the server is read at full speed, and notices would pile up.
    if (this.interrupter.isInterrupting) return;
    this.session.flushRows();
    this.input.showAside(renderNotice(notice));
  }

  /** Completion offers less, and says nothing, when the catalog cannot be read. */
  private async lookUp(sql: string): Promise<string[]> {
    const { connection } = this.session;
    if (connection.transaction === "E") return [];
    const result = await this.interrupter
      .during((interrupt) => queryCatalog(connection, sql, interrupt))
      .catch(() => undefined);
    return result?.rows.map(([name]) => name ?? "") ?? [];
  }
}
