import { join } from "node:path";
import { withLock } from "./lock.js";
import { ensureHomeFolder, homeFolder } from "./profile.js";
import { readRecord, writeRecord } from "./records.js";

/** The built-in shell's history, oldest first. */
export async function loadHistory(): Promise<string[]> {
  return (await readRecord<{ entries: string[] }>(historyFile(), ["entries"]))?.entries ?? [];
}

/** Changes the history as it is now, since other shells may have added to it. */
export async function updateHistory(change: (entries: string[]) => string[]): Promise<void> {
  await ensureHomeFolder();
  await withLock(historyFile(), async () => {
    await writeRecord(historyFile(), { entries: change(await loadHistory()) });
  });
}

function historyFile(): string {
  return join(homeFolder(), "history.json");
}
