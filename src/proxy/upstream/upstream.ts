import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { codeOf } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import { sendAndClose } from "../../common/streams.js";
import { Backend, decodeError, type BackendMessage, type ErrorReport } from "../../wire/backend.js";
import { encodeCancel } from "../../wire/startup.js";

export type Dialer = <T>(use: (socket: TLSSocket, tcp: Duplex) => Promise<T>) => Promise<T>;

/** Linux gives no higher one, and a pooler's random number is hardly ever so low. */
const HIGHEST_PID = 2 ** 22;

export function canBePid(pid: number | null | undefined): boolean {
  return typeof pid === "number" && pid > 0 && pid <= HIGHEST_PID;
}

/** A session's connection to its database. */
export class Upstream {
  /** As the login gave it. A pooler makes one up. */
  readonly pid: number | undefined;
  /** The error with which the login ended, if it did. */
  readonly refusal: ErrorReport | undefined;
  readonly openedAt = performance.now();
  // A secret, which no dump of this object may show.
  readonly #key: Buffer | undefined;
  private cancelling: Promise<boolean> | undefined;

  constructor(
    readonly socket: TLSSocket,
    private readonly tcp: Duplex,
    /** What the server said at login. Its last message is a ReadyForQuery or an error. */
    readonly greeting: readonly BackendMessage[],
    private readonly dial: Dialer,
    readonly isPooled: () => boolean,
    private readonly logger: Logger,
  ) {
    this.#key = greeting.find(({ type }) => type === Backend.KeyData)?.body;
    this.pid = this.#key?.readInt32BE();
    const last = greeting.at(-1);
    this.refusal = last?.type === Backend.Error ? decodeError(last.body) : undefined;
  }

  /** Resolves to whether the server has taken the request. Never rejects. */
  cancel(): Promise<boolean> {
    const key = this.#key;
    if (key === undefined) return Promise.resolve(false);
    this.cancelling ??= this.dial(async (socket) => {
      socket.resume().write(encodeCancel(key));
      if (!socket.closed) await new Promise((resolve) => socket.once("close", resolve));
      return codeOf(socket.errored) !== "timed_out";
    })
      .catch((err: unknown) => {
        this.logger.warn({ err }, "a cancel did not reach the database");
        return false;
      })
      .finally(() => (this.cancelling = undefined));
    return this.cancelling;
  }

  /** After a refusal, waits for the server to close. */
  async whenGone(): Promise<void> {
    sendAndClose(this.socket);
    if (!this.socket.closed) await new Promise((resolve) => this.socket.once("close", resolve));
  }

  /** Closes with a reset: after an orderly close, the server's next write would still succeed. */
  cut(): void {
    const { socket, tcp } = this;
    // Node.js cannot reset a socket that it is shutting down.
    if (tcp instanceof Socket && !tcp.destroyed && !socket.writableEnded) tcp.resetAndDestroy();
    else socket.destroy();
  }
}
