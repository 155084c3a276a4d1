import { write } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { codeOf } from "../../common/errors.js";
import type { Sink } from "./sink.js";

const writeTo = promisify(write);

export const stdoutSink: Sink = {
  batchBytes: 64 * 1024,
  send: ({ lines }, signal) => writeToStdout(lines, signal),
};

/** Straight to the descriptor: `process.stdout` would let a stalled reader block the relay's thread. */
export async function writeToStdout(bytes: Buffer, signal?: AbortSignal): Promise<void> {
  for (let at = 0; at < bytes.length;) {
    try {
      at += (await writeTo(1, bytes.subarray(at))).bytesWritten;
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
      await delay(10, undefined, { signal });
    }
  }
}
