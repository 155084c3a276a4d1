import { existsSync } from "node:fs";
import { join } from "node:path";
import isNewer from "semver/functions/gt.js";
import { ignoreDamage, readRecord, writeRecord } from "../../client/records.js";
import { VERSION } from "../../common/package.js";
import { isVersion } from "../../common/version.js";

/** Which version the agent runs. It outlasts a restart. */
export interface AgentVersions {
  readonly active: string;
  /** What comes back if the active one fails. */
  readonly previous?: string;
  /** It failed its health check, and is not tried again by itself. */
  readonly failed?: string;
}

export async function loadVersions(dataDir: string): Promise<AgentVersions> {
  // Also if the folder is of no use, which the agent itself explains.
  if (!existsSync(fileIn(dataDir))) return { active: VERSION };
  const stored = await readRecord<AgentVersions & { installed: string }>(fileIn(dataDir), [
    "installed",
    "active",
  ]).catch(ignoreDamage);
  if (stored === undefined || !isVersion(stored.active)) return { active: VERSION };
  const { installed, active, previous, failed } = stored;
  // A package that was upgraded by hand is not taken back to what an older one had fetched.
  if (installed !== VERSION) return { active: isNewer(active, VERSION) ? active : VERSION, failed };
  return { active, previous, failed };
}

export function saveVersions(dataDir: string, versions: AgentVersions): Promise<void> {
  return writeRecord(fileIn(dataDir), { ...versions, installed: VERSION });
}

function fileIn(dataDir: string): string {
  return join(dataDir, "versions.json");
}
