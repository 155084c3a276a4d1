import { randomUUID } from "node:crypto";
import { dirname, join } from "node:path";
import { mkdir, rename } from "node:fs/promises";
import { AUDIT_CHECKPOINTS, AUDIT_CURSORS } from "../audit/log/records.js";
import { OUTBOX, type Outbox } from "../audit/outbox.js";
import { codeOf, PosternError } from "../common/errors.js";
import { createLogger } from "../common/logger.js";
import { writePrivateFile } from "../common/private-files.js";
import type { SharedAccess } from "../config/storage.js";
import { REVOCATIONS } from "../identity/revocations.js";
import { formatBackup, parseBackup, type Backup, type BackupRecord } from "../store/backup.js";
import { openPostgresStore } from "../store/postgres/store.js";
import { openSqliteStore } from "../store/sqlite.js";
import type { Store, Write } from "../store/store.js";
import { SERVER_RECORDS } from "./cluster.js";
import { claimDataFolder, storePath } from "./data-folder.js";
import { refuseMemberFolder } from "./storage.js";

/** A folder keeps its own: its audit log must still verify, and a logout must still hold. */
const KEPT = ["audit-keys", AUDIT_CHECKPOINTS, AUDIT_CURSORS, OUTBOX, SERVER_RECORDS, REVOCATIONS];
const UNRECORDED_RESTORE = { collection: SERVER_RECORDS, key: "unrecorded-restore" };

interface Restored {
  /** When the backup was made. */
  created: string;
  /** The file that holds what was replaced. */
  previous: string | undefined;
}

/** Puts a backup into a data folder whose server is stopped. `force` replaces the state there. */
export async function restoreBackup(
  dataDir: string,
  text: string,
  fileName: string,
  force: boolean,
): Promise<Restored> {
  const backup = parseBackup(text, fileName);
  const release = await claimDataFolder(dataDir).catch((error: unknown) => {
    if (codeOf(error) !== "conflict") throw error;
    throw new PosternError(
      "conflict",
      `a server is running in ${dataDir}`,
      "Stop it, restore, and start it again.",
    );
  });
  try {
    refuseMemberFolder(dataDir);
    const aside = asidePath(dataDir);
    try {
      return await restoreInto(dataDir, backup, force, `${aside}.json`);
    } catch (error) {
      if (!force || codeOf(error) !== "data_corrupt") throw error;
      await moveStoreAside(storePath(dataDir), `${aside}.db`);
      return {
        ...(await restoreInto(dataDir, backup, force, `${aside}.json`)),
        previous: `${aside}.db`,
      };
    }
  } finally {
    release();
  }
}

/** The same for a shared database, with all its servers stopped. What is replaced goes to `folder`. */
export async function restoreShared(
  { access, folder }: { access: SharedAccess; folder: string },
  text: string,
  fileName: string,
  force: boolean,
): Promise<Restored> {
  const backup = parseBackup(text, fileName);
  const store = await openPostgresStore(access, randomUUID(), createLogger("error"));
  try {
    return await store.exclusively("start", () => {
      const other = store.link.members.find(({ id }) => id !== store.link.serverId);
      if (other !== undefined) {
        throw new PosternError(
          "conflict",
          `a server of that cluster is running, on ${other.host}`,
          "Stop them all, restore, and start them again.",
        );
      }
      const aside = `${asidePath(folder)}.json`;
      return replaceState(store, "the shared database", backup, { force, aside });
    });
  } finally {
    await store.close();
  }
}

function asidePath(folder: string): string {
  return join(folder, `before-restore-${new Date().toISOString().replace(/[:.]/g, "-")}`);
}

/** The audit log is closed during a restore, so the next start records it. */
export function recordRestore(store: Store, outbox: Outbox): Promise<void> {
  return outbox.transact(async ({ write, record }) => {
    if (!(await store.get(UNRECORDED_RESTORE.collection, UNRECORDED_RESTORE.key))) return;
    write([{ ...UNRECORDED_RESTORE, value: undefined }]);
    record({ event: "backup.restore", user_kind: 3 });
  });
}

async function restoreInto(
  dataDir: string,
  backup: Backup,
  force: boolean,
  aside: string,
): Promise<Restored> {
  const store = await openSqliteStore(storePath(dataDir));
  try {
    return await replaceState(store, dataDir, backup, { force, aside });
  } finally {
    await store.close();
  }
}

async function replaceState(
  store: Store,
  place: string,
  { created, records }: Backup,
  { force, aside }: { force: boolean; aside: string },
): Promise<Restored> {
  const present = await store.dump();
  if (present.length > 0 && !force) {
    const hint = "Restore into an empty one, or add --force. What it replaces is kept in a file.";
    throw new PosternError("already_exists", `${place} already holds a server's state`, hint);
  }
  if (present.length > 0) {
    await mkdir(dirname(aside), { recursive: true, mode: 0o700 });
    await writePrivateFile(aside, formatBackup(present));
  }
  await store.commit(replacing(present, records));
  return { created, previous: present.length > 0 ? aside : undefined };
}

/** Of two writes to one record, the later counts. */
function replacing(present: readonly BackupRecord[], records: readonly BackupRecord[]): Write[] {
  return [
    ...present.map(({ collection, key }) => ({ collection, key, value: undefined })),
    // Another server's events, which a backup by release 0.1.0 can hold.
    ...records.filter(({ collection }) => collection !== OUTBOX),
    ...present.filter(({ collection }) => KEPT.includes(collection)),
    { ...UNRECORDED_RESTORE, value: true },
  ];
}

async function moveStoreAside(from: string, to: string): Promise<void> {
  for (const suffix of ["", "-wal", "-shm"]) {
    await rename(from + suffix, to + suffix).catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
  }
}
