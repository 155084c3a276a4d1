import { PosternError } from "../../common/errors.js";
import type { SharedDatabase } from "../../store/postgres/database.js";
import { IndexBuilder } from "../index/builder.js";
import { CHECKPOINT_START, type Checkpoint } from "../log/checkpoint.js";
import { linesStartingWith } from "../log/chunks.js";
import type { Position } from "../log/files.js";
import type { Batch, Sink } from "../sinks/sink.js";
import { keyNumber, sealLines, sealTallies } from "./batches.js";

const BATCH_BYTES = 1024 * 1024;
/** Batches are added one at a time, so that whoever has seen an id has seen all before it. */
const LOCK = "audit";

/** The shared database as a sink. It says itself how far it is, so what it loses is sent again. */
export function sharedSink(database: SharedDatabase, serverId: string): Sink {
  return {
    batchBytes: BATCH_BYTES,
    send: (batch) => append(database, serverId, batch),
    async reached(ownEnd) {
      const [end = { file: "", offset: 0 }] = await database.query<Position>(
        `SELECT file, start + size AS offset FROM postern_audit_batches
         WHERE server = $1 ORDER BY file DESC, start DESC LIMIT 1`,
        [serverId],
      );
      if (end.file <= ownEnd.file) return end;
      throw new PosternError(
        "conflict",
        `the shared database has this server's log up to ${end.file}, which is later than its own`,
        "Its data folder was set back. Keep the folder, and start the server on an empty one.",
      );
    },
  };
}

async function append(
  database: SharedDatabase,
  server: string,
  { lines, start: { file, offset } }: Batch,
): Promise<void> {
  const builder = new IndexBuilder();
  builder.add({ bytes: lines, offset: 0 });
  const { blocks, tallies } = builder.finish();
  const batch = {
    server,
    file,
    start: offset,
    size: lines.length,
    first_time: Math.min(...blocks.map(([, first]) => first)),
    last_time: Math.max(...blocks.map(([, , last]) => last)),
  };
  const keys = builder.allKeys().map((key) => keyNumber(database, key));
  const parts = sealLines(database, batch, lines);
  const newest = linesStartingWith(lines, CHECKPOINT_START).at(-1);
  const checkpoint = newest && lines.toString("utf8", newest.start, newest.end);

  await database.transaction(LOCK, async (query) => {
    await query(
      `INSERT INTO postern_audit_logs AS log VALUES ($1, $2)
       ON CONFLICT (server) DO UPDATE SET checkpoint = coalesce($2, log.checkpoint)`,
      [server, checkpoint],
    );
    const [added] = await query<{ id: string }>(
      `INSERT INTO postern_audit_batches (server, file, start, size, first_time, last_time, keys, tallies)
       VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id`,
      [...Object.values(batch), keys, sealTallies(database, batch, tallies())],
    );
    for (const [number, bytes] of parts.entries()) {
      await query("INSERT INTO postern_audit_parts VALUES ($1, $2, $3)", [
        added?.id,
        number,
        bytes,
      ]);
    }
  });
}

interface Pruning {
  readonly serverId: string;
  /** From this server's newest checkpoint. */
  readonly firstFile: Checkpoint["first_file"];
  readonly liveServers: readonly string[];
  readonly olderThan: number;
}

/**
 * Removes the files that this server has removed from its own folder, and the whole logs of servers
 * that are gone, for whom no one can sign a new start. Gives the latter as `SERVER/FILE`.
 */
export async function pruneShared(
  { database }: { database?: SharedDatabase },
  pruning: Pruning,
): Promise<string[]> {
  if (database === undefined) return [];
  await database.query("DELETE FROM postern_audit_batches WHERE server = $1 AND file < $2", [
    pruning.serverId,
    pruning.firstFile,
  ]);
  const rows = await database.transaction(LOCK, (query) =>
    query<{ name: string }>(
      `WITH gone AS (
         DELETE FROM postern_audit_logs log
         WHERE server <> ALL($1) AND NOT EXISTS (
           SELECT FROM postern_audit_batches WHERE server = log.server AND last_time >= $2)
         RETURNING server)
       SELECT DISTINCT server || '/' || file AS name FROM gone JOIN postern_audit_batches USING (server)`,
      [[pruning.serverId, ...pruning.liveServers], pruning.olderThan],
    ),
  );
  return rows.map(({ name }) => name);
}
