import { Duplex } from "node:stream";
import { MessageLimit } from "./message-limit.js";

/**
 * The socket that `pg` is given. `pg` reads as fast as it can and keeps a message of any size, so
 * the pace and the limit are kept here, below it.
 */
export class PacedSocket extends Duplex {
  private readonly limit = new MessageLimit();

  /** `whenReady` is asked after each chunk, and calls back when the next may be read. */
  constructor(
    private readonly socket: Duplex,
    whenReady: (proceed: () => void) => void,
  ) {
    super();
    socket.on("data", (chunk: Buffer) => {
      try {
        // Not pushed, so that a message that `pg` cannot parse throws here and ends only this session.
        for (const piece of this.limit.filter(chunk)) this.emit("data", piece);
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

  connect(): void {
    process.nextTick(() => this.emit("connect"));
  }

  setNoDelay(): void {
    // `pg` calls this on every socket.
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
