import type { Http2Stream } from "node:http2";
import { Duplex } from "node:stream";
import { sendAndClose } from "../common/streams.js";

/**
 * A stream of a tunnel that behaves as a socket does. What has arrived stays readable after the
 * far end has closed. To destroy it ends the stream in order: Node.js takes many resets for an
 * attack, and closes the whole tunnel.
 */
export class Carried extends Duplex {
  private whenDrained: (() => void) | undefined;

  constructor(private readonly stream: Http2Stream) {
    super({ autoDestroy: false });
    const drained = (): void => {
      const done = this.whenDrained;
      this.whenDrained = undefined;
      done?.();
    };
    stream.on("data", (chunk: Buffer) => {
      if (!this.destroyed && !this.push(chunk)) stream.pause();
    });
    stream.on("drain", drained).once("end", () => this.push(null));
    stream.once("close", () => {
      drained();
      if (!stream.readableEnded) this.destroy();
    });
  }

  override _read(): void {
    this.stream.resume();
  }

  override _write(chunk: Buffer, _: unknown, done: () => void): void {
    if (!this.stream.writable || this.stream.write(chunk)) done();
    else this.whenDrained = done;
  }

  override _final(done: () => void): void {
    this.stream.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    sendAndClose(this.stream);
    done(error);
  }
}
