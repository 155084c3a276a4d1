import type { Readable } from "node:stream";
import { writeToStdout } from "../audit/sinks/stdout.js";

const LINE_FEED = 0x0a;

/** Joins the workers' standard output in whole lines. A pipe would mix long writes from several. */
export class WorkerOutput {
  private turn: Promise<unknown> = Promise.resolve();

  /** Never rejects. If the reader has gone, `from` is closed, so that its worker hears of it. */
  async pass(from: Readable): Promise<void> {
    let unfinished: Buffer[] = [];
    try {
      for await (const chunk of from as AsyncIterable<Buffer>) {
        const end = chunk.lastIndexOf(LINE_FEED) + 1;
        if (end > 0) {
          await this.write(Buffer.concat([...unfinished, chunk.subarray(0, end)]));
          unfinished = [];
        }
        unfinished.push(chunk.subarray(end));
      }
    } catch {
      from.destroy();
    }
  }

  private write(lines: Buffer): Promise<void> {
    const written = this.turn.then(() => writeToStdout(lines));
    this.turn = written.catch(() => undefined);
    return written;
  }
}
