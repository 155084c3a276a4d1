import { Duplex } from "node:stream";
import { limitMessages } from "./message-limit.js";

/**
 * The socket that `pg` is given. `pg` reads as fast as it can and keeps a message of any size, so
 * the pace and the limit are kept here, below it.
 */
export class PacedSocket extends Duplex {
  /** `whenReady` is asked after each chunk, and calls back when the next may be read. */
  constructor(
    private readonly socket: Duplex,
    whenReady: (proceed: () => void) => void,
  ) {
    super();
    // Not pushed, so that a message that `pg` cannot parse throws here and ends only this session.
    const limit = limitMessages((bytes) => this.emit("data", bytes));
    socket.on("data", (chunk: Buffer) => {
      try {
        limit.scan(chunk);
      } catch (error) {
        this.destroy(error as Error);
      }
      socket.pause();
      whenReady(() => this.proceed());
    });
    socket.on("error", (error) => this.destroy(error));
    socket.on("end", () => this.destroy());
    socket.on("close", () => this.destroy());
  }

  /** Reads the next chunk without waiting any longer. */
  proceed(): void {
    setImmediate(() => this.socket.resume());
  }

  override _read(): void {
    // The pace is set by `whenReady`.
  }

  override _write(chunk: Buffer, _: string, done: (error?: Error | null) => void): void {
    this.socket.write(chunk, done);
  }

  override _final(done: () => void): void {
    this.socket.end(() => {
      done();
      this.destroy();
    });
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.socket.destroy();
    done(error);
  }
}
