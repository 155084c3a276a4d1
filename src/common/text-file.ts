import { createReadStream } from "node:fs";
import type { Readable } from "node:stream";
import { codeOf, messageOf, PosternError } from "./errors.js";

/** Reads a whole stream, up to a limit. `what` names it in the error. */
export async function readBytes(stream: Readable, what: string, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > limit) {
      throw new PosternError(
        "too_large",
        `${what} is larger than the limit of ${limit} bytes`,
        "Check that it is the input that you meant.",
      );
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Reads a file that a user named, which may be a pipe. */
export async function readFileBytes(path: string, limit: number): Promise<Buffer> {
  try {
    return await readBytes(createReadStream(path), path, limit);
  } catch (error) {
    if (error instanceof PosternError) throw error;
    if (codeOf(error) === "ENOENT") {
      throw new PosternError("not_found", `${path} does not exist`, "Check the path.");
    }
    throw new PosternError(
      "io_failed",
      `cannot read ${path}: ${messageOf(error)}`,
      "Check that it is a file and that you may read it.",
    );
  }
}

/** UTF-8, or UTF-16 by its byte order mark, which is how PowerShell saves redirected output. */
export function decodeText(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  return new TextDecoder().decode(bytes);
}
