import type { TLSSocket } from "node:tls";
import { serialize } from "pg-protocol";
import type { Logger } from "../../common/logger.js";
import { Backend, type BackendMessage } from "../../wire/backend.js";
import { encodeCancel } from "../../wire/startup.js";
import { logIn, type Login } from "./login.js";

export type Dialer = <T>(use: (socket: TLSSocket) => Promise<T>) => Promise<T>;

/** A session's connection to its database, and the two ways to stop what it is running. */
export class Upstream {
  readonly pid: number | undefined;
  // Secrets, which no dump of this object may show.
  readonly #key: Buffer | undefined;
  readonly #login: Login;
  private cancelling: Promise<void> | undefined;

  constructor(
    readonly socket: TLSSocket,
    /** What the server said at login. Its last message is a ReadyForQuery or an error. */
    readonly greeting: readonly BackendMessage[],
    private readonly dial: Dialer,
    login: Login,
    private readonly logger: Logger,
  ) {
    this.#key = greeting.find(({ type }) => type === Backend.KeyData)?.body;
    this.pid = this.#key?.readInt32BE();
    this.#login = login;
  }

  /** Resolves when the server has taken the request. Never rejects. */
  cancel(): Promise<void> {
    const key = this.#key;
    if (key === undefined) return Promise.resolve();
    this.cancelling ??= this.dial(async (socket) => {
      // By the time of the handshake's end the session may be over, and the key no longer its own.
      await sendAndAwaitClose(socket, this.socket.destroyed ? undefined : encodeCancel(key));
    })
      .catch((err: unknown) => this.logger.warn({ err }, "a cancel did not reach the database"))
      .finally(() => (this.cancelling = undefined));
    return this.cancelling;
  }

  /** Ends the backend from a second connection of the same account. Never rejects. */
  async terminate(): Promise<void> {
    if (this.pid === undefined) return;
    const sql = `SELECT pg_catalog.pg_terminate_backend(${this.pid})`;
    try {
      await this.dial(async (socket) => {
        await logIn(socket, { ...this.#login, parameters: [] });
        const request = Buffer.concat([serialize.query(sql), serialize.end()]);
        await sendAndAwaitClose(socket, this.socket.destroyed ? undefined : request);
      });
    } catch (err) {
      this.logger.warn({ err }, "a backend could not be ended; cancelling its statement");
    }
    if (!this.socket.destroyed) await this.cancel();
  }
}

async function sendAndAwaitClose(socket: TLSSocket, bytes: Buffer | undefined): Promise<void> {
  if (bytes === undefined || socket.destroyed) {
    socket.destroy();
    return;
  }
  socket.resume().write(bytes);
  await new Promise((resolve) => socket.once("close", resolve));
}
