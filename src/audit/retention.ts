import type { KeyObject } from "node:crypto";
import { open, rm } from "node:fs/promises";
import { join } from "node:path";
import { parseDuration } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { Checkpointer } from "./checkpointer.js";
import { indexPath } from "./index/file.js";
import type { AuditLog } from "./log.js";
import type { Chain } from "./log/chain.js";
import { readCheckpoint } from "./log/checkpoint.js";
import { readRange } from "./log/chunks.js";
import { listLogFiles } from "./log/files.js";
import type { Sinks } from "./shipping/sinks.js";

const MAX_OPENING_BYTES = 16 * 1024;

interface Parts {
  readonly folder: string;
  readonly publicKey: KeyObject;
  readonly log: AuditLog;
  readonly chain: Chain;
  readonly checkpointer: Checkpointer;
  readonly sinks: Sinks;
}

/**
 * Removes the oldest files once all their events are past the period and at every sink. The new
 * start of the log is signed first, so `verify` can tell this from a removal by hand.
 */
export async function prune(parts: Parts, period: string): Promise<void> {
  const { folder, log, chain, checkpointer, sinks } = parts;
  const keepMs = parseDuration(period);
  if (keepMs === 0) return;

  const names = (await listLogFiles(folder)).filter((name) => name <= chain.position.file);
  const files: string[] = [];
  let [firstKept = ""] = names;
  for (const next of names.slice(1)) {
    const isOld = (await openedAt(parts, next)) < Date.now() - keepMs;
    if (!isOld || !sinks.havePassed(firstKept)) break;
    files.push(firstKept);
    firstKept = next;
  }
  if (files.length === 0) return;

  chain.keepFrom(firstKept);
  await log.record({ event: "audit.pruned", files, retention_period: period });
  await checkpointer.now();
  for (const name of files) {
    await rm(join(folder, name), { force: true });
    await rm(indexPath(folder, name), { force: true });
  }
}

/** By its first checkpoint. Going by its name would let a rename have a recent file removed. */
async function openedAt({ folder, publicKey }: Parts, name: string): Promise<number> {
  const file = await open(join(folder, name), "r");
  try {
    const start = await readRange(file, { start: 0, end: MAX_OPENING_BYTES });
    const checkpoint = readCheckpoint(start.toString().split("\n", 1)[0] ?? "", publicKey);
    if (checkpoint?.file === name) return Date.parse(checkpoint.time);
  } finally {
    await file.close();
  }
  throw new PosternError(
    "data_corrupt",
    `retention stops at ${name}, which does not begin with its checkpoint`,
    "Run `postern audit verify`, and move the damaged files away once they have been looked into.",
  );
}
