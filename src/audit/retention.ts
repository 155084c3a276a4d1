import { rm } from "node:fs/promises";
import { join } from "node:path";
import { parseDuration } from "../common/duration.js";
import type { Checkpointer } from "./checkpointer.js";
import { indexPath } from "./index/file.js";
import type { Chain } from "./log/chain.js";
import { listLogFiles, openedAt } from "./log/files.js";
import type { AuditLog } from "./log.js";
import type { Sinks } from "./sinks/sinks.js";

interface Parts {
  readonly folder: string;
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
  const firstKept = names.find((name, index) => {
    const next = names[index + 1];
    return next === undefined || openedAt(next) >= Date.now() - keepMs || !sinks.havePassed(name);
  });
  const files = names.filter((name) => name < (firstKept ?? ""));
  if (firstKept === undefined || files.length === 0) return;

  chain.keepFrom(firstKept);
  await log.record({ event: "audit.pruned", files, retention_period: period });
  await checkpointer.now();
  for (const name of files) {
    await rm(join(folder, name), { force: true });
    await rm(indexPath(folder, name), { force: true });
  }
}
