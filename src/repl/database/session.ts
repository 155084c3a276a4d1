import { printable } from "../../common/printable.js";
import { keyword, splitStatements } from "../../sql/statements.js";
import { scan, type Dialect } from "../../sql/tokens.js";
import { renderError, type ServerMessage } from "../render/messages.js";
import { countRows, ResultPrinter, type Expanded } from "../render/result.js";
import type { Screen } from "../render/screen.js";
import type { Column } from "../render/table.js";
import type { Connection, Field, ResultHandler } from "./connection.js";

/** Who is connected to what. */
export interface SessionInfo {
  readonly service: string;
  readonly dbUser: string;
  readonly dbName: string;
  readonly user?: string;
  readonly roles?: readonly string[];
  readonly dbRoles?: readonly string[];
}

// int8, int2, int4, oid, xid, cid, float4, float8, money, numeric, xid8
const NUMBER_TYPES = new Set([20, 21, 23, 26, 28, 29, 700, 701, 790, 1700, 5069]);
const WRITING_TAG = /^(?:INSERT|UPDATE|DELETE|MERGE)\b/;
const NO_RESULT: ResultHandler = { fields: () => {}, row: () => {}, complete: () => {} };

/** Runs statements and shows what comes back. It holds the settings that commands change. */
export class ShellSession {
  expanded: Expanded = "off";
  timing = false;
  lastStatement = "";
  /** Whether any statement or command has failed. */
  failed = false;
  private result: ResultPrinter | undefined;

  constructor(
    readonly connection: Connection,
    readonly screen: Screen,
    readonly errors: Screen,
    readonly info: SessionInfo,
    /** Told when a COPY is refused whose data may follow in the input. */
    private readonly onRefusedCopyIn?: () => void,
  ) {}

  /** Returns whether the statement ran to its end. */
  async execute(sql: string, interrupt: AbortSignal): Promise<boolean> {
    this.lastStatement = sql;
    const copy = clientCopyDirection(sql, this.connection.dialect);
    if (copy !== undefined) {
      const hint = "Use SELECT or INSERT, or \\copy in psql through `postern db connect`.";
      this.fail({ message: "COPY to or from the client is not available in this shell.", hint });
      if (copy === "from") this.onRefusedCopyIn?.();
      return false;
    }

    const started = performance.now();
    const dropRows = (): unknown => this.result?.takePage();
    interrupt.addEventListener("abort", dropRows);
    const error = await this.connection.run(sql, this.printResults(interrupt), interrupt);
    interrupt.removeEventListener("abort", dropRows);
    const milliseconds = performance.now() - started;
    this.flushRows();
    this.result = undefined;
    if (error !== undefined) this.fail(error, sql);
    if (this.timing) this.screen.write(`Time: ${milliseconds.toFixed(3)} ms\n`);
    await this.keepUtf8(interrupt);
    return error === undefined && !interrupt.aborted;
  }

  /** Shows the rows that wait for their page, so that what is written next comes after them. */
  flushRows(): void {
    this.result?.flush();
  }

  fail(error: ServerMessage, sql?: string): void {
    this.failed = true;
    this.errors.write(renderError(error, sql));
  }

  private printResults(interrupt: AbortSignal): ResultHandler {
    const { screen, expanded } = this;
    let dropped = 0;
    return {
      fields: (fields) => {
        this.result = new ResultPrinter(screen, fields.map(toColumn), { expanded });
      },
      row: (row) => (interrupt.aborted ? dropped++ : this.result?.add(row)),
      complete: (tag) => {
        const { result } = this;
        this.result = undefined;
        if (result !== undefined && interrupt.aborted) {
          // The cancel came too late, and the statement took effect.
          screen.write(`(${countRows(result.count + dropped)}, not all shown)\n`);
        } else result?.finish();
        if (result === undefined || WRITING_TAG.test(tag)) screen.write(`${printable(tag)}\n`);
      },
    };
  }

  private async keepUtf8(interrupt: AbortSignal): Promise<void> {
    if ((this.connection.parameters.get("client_encoding") ?? "UTF8") === "UTF8") return;
    await this.connection.run("SET client_encoding = 'UTF8'", NO_RESULT, interrupt);
    this.errors.write("NOTICE: client_encoding is UTF8 again: the shell reads no other.\n");
  }
}

function toColumn({ name, dataTypeID }: Field): Column {
  return { name, alignment: NUMBER_TYPES.has(dataTypeID) ? "right" : "left" };
}

/** Such a COPY is not sent: it would fail the transaction, or change data and show nothing. */
function clientCopyDirection(sql: string, dialect: Dialect): string | undefined {
  for (const { start, end, leading } of splitStatements(sql, dialect)) {
    if (keyword(sql, leading[0]) !== "copy") continue;
    const text = sql.slice(start, end);
    let previous = "";
    let depth = 0;
    for (const token of scan(text, dialect)) {
      if (token.kind === "comment") continue;
      if (text[token.start] === "(") depth++;
      if (text[token.start] === ")") depth--;
      const word = keyword(text, token);
      if (depth === 0 && /^(?:from|to) std(?:in|out)$/.test(`${previous} ${word}`)) return previous;
      previous = word;
    }
  }
  return undefined;
}
