import { readSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, PosternError } from "../../common/errors.js";

const MAX_LINE_BYTES = 4096;
const POLL_MS = 10;

/** PowerShell saves text as UTF-16, which the first line's byte order mark gives away. */
let encoding: "utf-8" | "utf-16le" | "utf-16be" = "utf-8";
const LINE_ENDS = { "utf-8": [10], "utf-16le": [10, 0], "utf-16be": [0, 10] };

/**
 * The next line of standard input, or "" at its end. It reads byte by byte, so the rest is left
 * for whoever reads next, such as psql.
 */
export async function readStdinLine(what: string, signal?: AbortSignal): Promise<string> {
  const bytes: number[] = [];
  for (let byte = await nextByte(signal); byte !== undefined; byte = await nextByte(signal)) {
    if (bytes.push(byte) > MAX_LINE_BYTES) {
      throw new PosternError(
        "too_large",
        `${what} is larger than the limit of ${MAX_LINE_BYTES} bytes`,
        "Check that it is the input that you meant.",
      );
    }
    if (bytes.length === 2 && bytes[0] === 0xff && byte === 0xfe) encoding = "utf-16le";
    if (bytes.length === 2 && bytes[0] === 0xfe && byte === 0xff) encoding = "utf-16be";
    const end = LINE_ENDS[encoding];
    if (bytes.length % end.length === 0 && bytes.slice(-end.length).join() === end.join()) break;
  }
  return new TextDecoder(encoding).decode(Uint8Array.from(bytes)).replace(/\r?\n$/, "");
}

async function nextByte(signal: AbortSignal | undefined): Promise<number | undefined> {
  const byte = Buffer.alloc(1);
  for (;;) {
    signal?.throwIfAborted();
    try {
      return readSync(0, byte) === 0 ? undefined : byte[0];
    } catch (error) {
      if (codeOf(error) === "EOF") return undefined;
      if (codeOf(error) !== "EAGAIN") throw error;
      await sleep(POLL_MS);
    }
  }
}
