import { setTimeout as sleep } from "node:timers/promises";
import type { Duplex } from "node:stream";
import pg from "pg";
import { serialize } from "pg-protocol";
import { messageOf, PosternError, type ErrorCode } from "../../common/errors.js";
import type { Dialect } from "../../sql/tokens.js";
import { asPgSocket } from "../../wire/pg-socket.js";
import type { ServerMessage } from "../render/messages.js";
import type { Row } from "../render/table.js";
import { PacedSocket } from "./paced-socket.js";

export type Field = Pick<pg.FieldDef, "name" | "dataTypeID">;

/** Hears a statement's results as they arrive. Values are in PostgreSQL's text form. */
export interface ResultHandler {
  fields(fields: Field[]): void;
  row(row: Row): void;
  complete(tag: string): void;
}

export interface ConnectionOptions {
  readonly connect: () => Duplex;
  readonly dbUser: string;
  readonly dbName: string;
  /** Calls back when there is room for more output. */
  readonly whenReady: (proceed: () => void) => void;
  readonly onNotice: (notice: ServerMessage) => void;
  readonly onLost: (error: PosternError) => void;
}

const CANCEL_AGAIN_MS = 1000;
const CANCEL_TIMEOUT_MS = 10_000;
const CODES_BY_SQLSTATE = new Map<string | undefined, ErrorCode>([
  ["28000", "access_denied"],
  ["53300", "too_many"],
  ["57P05", "idle_timeout"],
  ["57P03", "shutting_down"],
  ["08001", "unreachable"],
]);

/** The shell's session with the database: one statement at a time, streamed, and cancellable. */
export class Connection {
  /** Idle, in a transaction, or in a failed one. */
  transaction: "I" | "T" | "E" = "I";
  readonly parameters = new Map<string, string>();
  private readonly client: pg.Client;
  private readonly socket: PacedSocket;
  private key = { processID: 0, secretKey: 0 };
  private running: { error?: pg.DatabaseError; finish: () => void } | undefined;
  private cancelling = false;
  private closed = false;

  constructor(private readonly options: ConnectionOptions) {
    // The server does not notice a cancel while it waits to send, so what it sends is then drained.
    this.socket = new PacedSocket(options.connect(), (proceed) =>
      this.cancelling ? proceed() : options.whenReady(proceed),
    );
    this.client = new pg.Client({
      stream: () => asPgSocket(this.socket),
      user: options.dbUser,
      database: options.dbName,
      application_name: "postern shell",
      // Stated, so that the PG* variables and the password file of this process have no say.
      ssl: false,
      sslnegotiation: "postgres",
      options: "-c client_encoding=UTF8",
      password: () => "",
    });
    this.listen();
  }

  get dialect(): Dialect {
    return { standardStrings: this.parameters.get("standard_conforming_strings") !== "off" };
  }

  async open(): Promise<void> {
    try {
      await this.client.connect();
    } catch (error) {
      throw explain(error, "database_refused");
    }
  }

  /** Resolves when the server is ready again or gone, with the statement's error if it had one. */
  async run(
    sql: string,
    handler: ResultHandler,
    interrupt: AbortSignal,
  ): Promise<pg.DatabaseError | undefined> {
    if (this.closed || interrupt.aborted) return undefined;
    let cancelled: Promise<void> | undefined;
    const finished = new Promise<pg.DatabaseError | undefined>((resolve) => {
      this.running = {
        finish: () => {
          resolve(this.running?.error);
          this.running = undefined;
        },
      };
    });
    const cancel = (): void => void (cancelled = this.cancel(finished));
    this.client.query(submittable(sql, handler));
    interrupt.addEventListener("abort", cancel);
    const error = await finished;
    interrupt.removeEventListener("abort", cancel);
    // A cancel that is still on its way would hit the next statement.
    await cancelled;
    return error;
  }

  /** The proxy cancels a statement whose client has gone. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    if (this.running === undefined && this.key.processID !== 0) void this.client.end();
    else this.socket.destroy();
    // A fatal error is the session's, and `onLost` has told of it.
    delete this.running?.error;
    this.running?.finish();
  }

  private listen(): void {
    const { client, options } = this;
    client.connection
      .on("backendKeyData", (key: typeof this.key) => (this.key = key))
      .on("parameterStatus", (status: { parameterName: string; parameterValue: string }) =>
        this.parameters.set(status.parameterName, status.parameterValue),
      )
      .on("errorMessage", (error: pg.DatabaseError) => {
        if (this.running !== undefined) this.running.error = error;
      })
      .on("readyForQuery", ({ status }: { status: Connection["transaction"] }) => {
        this.transaction = status;
        this.running?.finish();
      });
    client.on("notice", options.onNotice);
    client.on("notification", ({ channel, payload, processId }) => {
      const message = `"${channel}" from server process ${processId}`;
      options.onNotice({ severity: "NOTIFY", message, detail: payload || undefined });
    });
    client.on("error", (error) => {
      if (this.closed) return;
      options.onLost(explain(this.running?.error ?? error, "session_ended"));
      this.close();
    });
  }

  /** Repeats itself, since a cancel that arrives before its statement has started is ignored. */
  private async cancel(finished: Promise<unknown>): Promise<void> {
    this.cancelling = true;
    this.socket.proceed();
    while (this.running !== undefined) {
      const pause = Promise.race([finished, sleep(CANCEL_AGAIN_MS, undefined, { ref: false })]);
      await Promise.all([pause, this.sendCancelRequest()]);
    }
    this.cancelling = false;
  }

  /** The other side closes the connection once it has acted. */
  private sendCancelRequest(): Promise<void> {
    return new Promise((resolve) => {
      const socket = this.options.connect();
      const done = (): void => {
        clearTimeout(timer);
        socket.destroy();
        resolve();
      };
      const timer = setTimeout(done, CANCEL_TIMEOUT_MS);
      socket.on("end", done).on("close", done).on("error", done).resume();
      socket.write(serialize.cancel(this.key.processID, this.key.secretKey));
    });
  }
}

/** `pg`'s own queries collect their rows and convert their values. This one does neither. */
function submittable(sql: string, handler: ResultHandler): pg.Submittable {
  const ignore = (): void => undefined;
  const callbacks = {
    handleRowDescription: ({ fields }: { fields: Field[] }) => handler.fields(fields),
    handleDataRow: ({ fields }: { fields: Row }) => handler.row(fields),
    handleCommandComplete: ({ text }: { text: string }) => handler.complete(text),
    handleCopyInResponse: (connection: pg.Connection) =>
      connection.stream.write(serialize.copyFail("the shell cannot send COPY data")),
    handleEmptyQuery: ignore,
    handleError: ignore,
    handleReadyForQuery: ignore,
  };
  return { ...callbacks, submit: (connection) => connection.query(sql) };
}

function explain(error: unknown, otherwise: ErrorCode): PosternError {
  const retry = "Connect again.";
  if (!(error instanceof pg.DatabaseError)) {
    const message = `the connection to the database was lost (${messageOf(error)})`;
    return new PosternError("unreachable", message, retry);
  }
  const code = CODES_BY_SQLSTATE.get(error.code) ?? otherwise;
  return new PosternError(code, error.message, error.hint ?? retry);
}
