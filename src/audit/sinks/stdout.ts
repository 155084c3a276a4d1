import { write } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { codeOf } from "../../common/errors.js";
import type { Sink } from "./sink.js";

const writeTo = promisify(write);

/** Straight to the descriptor: `process.stdout` would let a stalled reader block the relay's thread. */
export const stdoutSink: Sink = {
  batchBytes: 64 * 1024,
  async send({ lines }, signal) {
    for (let at = 0; at < lines.length;) {
      try {
        at += (await writeTo(1, lines.subarray(at))).bytesWritten;
      } catch (error) {
        if (codeOf(error) !== "EAGAIN") throw error;
        await delay(10, undefined, { signal });
      }
    }
  },
};
