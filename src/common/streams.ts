import type { Duplex, Readable } from "node:stream";
import { PosternError } from "./errors.js";

/** Takes exactly `size` bytes from a paused stream and leaves the rest in it. */
export async function readExactly(stream: Readable, size: number): Promise<Buffer> {
  if (size === 0) return Buffer.alloc(0);
  return new Promise((resolve, reject) => {
    const attempt = (): void => {
      const bytes = stream.read(size) as Buffer | null;
      if (bytes === null && !stream.readableEnded && !stream.destroyed) return;
      stream.off("readable", attempt).off("end", attempt).off("close", attempt);
      if (bytes?.length === size) resolve(bytes);
      else reject(stream.errored ?? closedEarly());
    };
    stream.on("readable", attempt).on("end", attempt).on("close", attempt);
    attempt();
  });
}

function closedEarly(): PosternError {
  return new PosternError("unreachable", "the connection closed early", "Connect again.");
}

const COPIED_BYTES = 16 * 1024;

/** Sends the pieces in one write. Small ones are joined, which costs less than a corked stream. */
export function writeTogether(stream: Duplex, pieces: readonly Buffer[]): void {
  let size = 0;
  for (const piece of pieces) size += piece.length;
  if (size === 0) return;
  if (pieces.length === 1 || size <= COPIED_BYTES) {
    stream.write(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces, size));
    return;
  }
  stream.cork();
  for (const piece of pieces) stream.write(piece);
  stream.uncork();
}

const LINGER_MS = 2000;

/** Sends the last bytes and closes, without waiting long for a peer that does not read. */
export function sendAndClose(stream: Duplex, bytes?: Buffer): void {
  if (stream.destroyed) return;
  const linger = setTimeout(() => stream.destroy(), LINGER_MS).unref();
  stream.once("close", () => clearTimeout(linger));
  if (!stream.writableEnded) stream.end(bytes);
  // Unread input would turn the close into a reset, and the peer would lose the last bytes.
  stream.resume();
}
