import { createPublicKey } from "node:crypto";
import type { Verification } from "../../contract/audit.js";
import type { SharedDatabase } from "../../store/postgres/database.js";
import { readCheckpoint } from "../log/checkpoint.js";
import { verifyFiles, type KnownCheckpoint, type LogFiles } from "../verify/verify.js";
import type { Finding } from "../verify/walk.js";
import { BATCH_COLUMNS, readBatches, type StoredBatch } from "./batches.js";

export interface SharedVerifyInput {
  /** In PEM. */
  readonly publicKey: string;
  /** The server whose checkpoint the result names. */
  readonly serverId: string;
  /** By server: a checkpoint that it says the database has taken. */
  readonly shipped: Readonly<Record<string, KnownCheckpoint>>;
  /** Of any one server. */
  readonly expect?: KnownCheckpoint;
  readonly fromFile?: string;
}

/** Follows each server's chain through the shared database. Files are named `SERVER/FILE`. */
export async function verifyShared(
  { database, signal }: { database?: SharedDatabase; signal: AbortSignal },
  { publicKey, serverId, shipped, expect, fromFile }: SharedVerifyInput,
): Promise<Verification> {
  if (database === undefined) throw new Error("there is no shared database");
  const logs = await database.query<{ server: string; checkpoint: string | null }>(
    "SELECT server, checkpoint FROM postern_audit_logs",
  );
  const ends = new Map(logs.map(({ server, checkpoint }) => [server, checkpoint]));
  const all: Verification = { ok: true, time: "", files: 0, events: 0, problems: [], notes: [] };
  const unmet = new Set(expect && [expect]);

  for (const server of [...new Set([...ends.keys(), ...Object.keys(shipped)])].sort()) {
    const end = readCheckpoint(ends.get(server) ?? "", createPublicKey(publicKey));
    const known = [end, shipped[server]].filter((each) => each !== undefined);
    const files = filesOf(database, server);
    // A file's name is its server's own, and says nothing about another's files.
    const from = fromFile && (await files.names()).includes(fromFile) ? fromFile : undefined;
    const { problems, notes, ...one } = await verifyFiles(
      files,
      {
        publicKey,
        known: [...new Map(known.map((each) => [each.number, each])).values()],
        fromFile: from,
      },
      {
        signal,
        onCheckpoint({ number, hash }) {
          if (number === expect?.number && hash === expect.hash) unmet.clear();
        },
      },
    );
    const named = (finding: Finding): Finding => ({
      ...finding,
      file: finding.file === server ? server : `${server}/${finding.file}`,
    });
    all.problems.push(...problems.map(named));
    all.notes.push(...notes.map(named));
    all.files += one.files;
    all.events += one.events;
    if (server === serverId) all.checkpoint = one.checkpoint;
  }

  for (const { number } of unmet) {
    const message = `no server's log has the expected checkpoint ${number}: it was rewritten or cut off, or retention has removed it`;
    all.problems.push({ file: "the cluster's log", message });
  }
  return { ...all, ok: all.problems.length === 0, time: new Date().toISOString() };
}

function filesOf(database: SharedDatabase, server: string): LogFiles {
  return {
    name: server,
    async names() {
      const rows = await database.query<{ file: string }>(
        "SELECT DISTINCT file FROM postern_audit_batches WHERE server = $1",
        [server],
      );
      return rows.map(({ file }) => file);
    },
    async read(file, take) {
      const batches = await database.query<StoredBatch>(
        `SELECT ${BATCH_COLUMNS} FROM postern_audit_batches
         WHERE server = $1 AND file = $2 ORDER BY start`,
        [server, file],
      );
      // A damaged batch is left out, and the chain then says which lines are missing.
      for await (const [, lines] of readBatches(database, batches)) if (lines) take(lines);
      return batches.length === 0 ? undefined : { tornBytes: 0 };
    },
  };
}
