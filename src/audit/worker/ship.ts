import { codeOf, messageOf, PosternError } from "../../common/errors.js";
import { chunksForward } from "../log/chunks.js";
import type { Position } from "../log/files.js";
import { openLogFiles } from "../log/open-files.js";
import { sharedSink } from "../shared/sink.js";
import { httpSink } from "../sinks/http.js";
import type { Destination, Sink } from "../sinks/sink.js";
import { stdoutSink } from "../sinks/stdout.js";
import type { JobContext } from "./protocol.js";

interface Shipment {
  readonly config: Destination;
  readonly serverId: string;
  readonly after: Position;
  readonly before: Position;
}

/** Sends a part of the log, and gives the place reached after each batch that was accepted. */
export async function* ship(
  { folder, signal, database }: JobContext,
  { config, serverId, after: cursor, before }: Shipment,
): AsyncGenerator<Position, void> {
  const sink = await openSink(config, serverId, database);
  try {
    const after = (await sink.reached?.(before).catch(undelivered)) ?? cursor;
    for await (const { name, file, range } of openLogFiles(folder, { after, before })) {
      for await (const { bytes, offset } of chunksForward(file, range, sink.batchBytes)) {
        await sink.send({ lines: bytes, start: { file: name, offset } }, signal).catch(undelivered);
        yield { file: name, offset: offset + bytes.length };
      }
    }
  } finally {
    sink.close?.();
  }
}

async function openSink(
  config: Destination,
  serverId: string,
  database: JobContext["database"],
): Promise<Sink> {
  if (config.type === "postgresql") {
    if (database === undefined) throw new Error("there is no shared database");
    return sharedSink(database, serverId);
  }
  if (config.type === "stdout") return stdoutSink;
  if (config.type !== "s3") return httpSink(config, serverId);
  // The SDK is large, and most servers never need it.
  return (await import("../sinks/s3.js")).s3Sink(config, serverId);
}

function undelivered(error: unknown): never {
  if (codeOf(error) === "store_unavailable") {
    const message = `cannot write to the shared database: ${messageOf((error as Error).cause)}`;
    throw new PosternError("store_unavailable", message, "Check that it runs and has room.");
  }
  throw new PosternError(
    "unreachable",
    messageOf(error),
    "Check the sink's address and credentials.",
  );
}
