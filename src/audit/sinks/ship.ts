import { join } from "node:path";
import { messageOf, PosternError } from "../../common/errors.js";
import type { SinkConfig } from "../../resources/kinds/audit-config.js";
import { chunksForward, openIfPresent } from "../log/chunks.js";
import { listLogFiles, type Position } from "../log/files.js";
import type { JobContext } from "../worker/protocol.js";
import { httpSink } from "./http.js";
import type { Sink } from "./sink.js";
import { stdoutSink } from "./stdout.js";

interface Shipment {
  readonly config: SinkConfig;
  readonly serverId: string;
  readonly after: Position;
  readonly before: Position;
}

/** Sends a part of the log, and gives the place reached after each batch that was accepted. */
export async function* ship(
  { folder, signal }: JobContext,
  { config, serverId, after, before }: Shipment,
): AsyncGenerator<Position, void> {
  const sink = await openSink(config, serverId);
  try {
    for (const name of await listLogFiles(folder)) {
      const isWanted = name >= after.file && name <= before.file;
      const file = isWanted ? await openIfPresent(join(folder, name)) : undefined;
      if (file === undefined) continue;
      try {
        const start = name === after.file ? after.offset : 0;
        const end = name === before.file ? before.offset : (await file.stat()).size;
        for await (const { bytes, offset } of chunksForward(
          file,
          { start, end },
          sink.batchBytes,
        )) {
          await sink
            .send({ lines: bytes, start: { file: name, offset } }, signal)
            .catch(undelivered);
          yield { file: name, offset: offset + bytes.length };
        }
      } finally {
        await file.close();
      }
    }
  } finally {
    sink.close?.();
  }
}

async function openSink(config: SinkConfig, serverId: string): Promise<Sink> {
  if (config.type === "stdout") return stdoutSink;
  if (config.type !== "s3") return httpSink(config, serverId);
  // The SDK is large, and most servers never need it.
  return (await import("./s3.js")).s3Sink(config, serverId);
}

function undelivered(error: unknown): never {
  throw new PosternError(
    "unreachable",
    messageOf(error),
    "Check the sink's address and credentials.",
  );
}
