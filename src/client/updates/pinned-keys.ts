import { join } from "node:path";
import { installedKeys } from "../../updates/keys.js";
import { withLock } from "../lock.js";
import { ensureHomeFolder, homeFolder } from "../profile.js";
import { readRecord, writeRecord } from "../records.js";

/** Those of `postern update trust`. */
export async function pinnedKeys(): Promise<string[]> {
  return (await readRecord<{ keys: string[] }>(pinsFile(), ["keys"]))?.keys ?? [];
}

export async function trustedKeys(): Promise<string[]> {
  return [...(await installedKeys()), ...(await pinnedKeys())];
}

export async function changePinnedKeys(change: (keys: string[]) => string[]): Promise<void> {
  await ensureHomeFolder();
  await withLock(pinsFile(), async () =>
    writeRecord(pinsFile(), { keys: [...new Set(change(await pinnedKeys()))] }),
  );
}

function pinsFile(): string {
  return join(homeFolder(), "release-keys.json");
}
