import { existsSync } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import type Sqlite from "libsql";
import {
  backupFailed,
  refuseNewer,
  refuseOlder,
  upgradeFailed,
  type Upgrade,
} from "./schema-version.js";
import { inTransaction, openDatabase } from "./sqlite-file.js";

/** Step N takes a store from schema version N to N + 1. A released step never changes. */
export const MIGRATIONS = [
  `CREATE TABLE records (
     collection TEXT NOT NULL,
     key TEXT NOT NULL,
     value TEXT NOT NULL,
     revision TEXT NOT NULL,
     expires INTEGER,
     PRIMARY KEY (collection, key)
   ) STRICT;
   CREATE INDEX records_by_expiry ON records (expires) WHERE expires IS NOT NULL;`,
];

/** Gives a new store its tables, and refuses one that has another release's. */
export function setUp(database: Sqlite.Database, path: string): void {
  inTransaction(database, () => {
    const version = versionOf(database, path);
    refuseOlder(path, version, MIGRATIONS.length);
    if (version === 0) migrate(database, version);
  });
}

/** Backs up and migrates the store of an older release. The caller holds the data folder's lock. */
export async function upgradeSqliteStore(path: string): Promise<Upgrade | undefined> {
  if (!existsSync(path)) return undefined;
  return openDatabase(path, async (database) => {
    const from = versionOf(database, path);
    const isOlder = from > 0 && from < MIGRATIONS.length;
    const upgrade = isOlder ? await backUpAndMigrate(database, path, from) : undefined;
    database.close();
    return upgrade;
  });
}

async function backUpAndMigrate(
  database: Sqlite.Database,
  path: string,
  from: number,
): Promise<Upgrade> {
  // One name for each version, so that a server that is restarted in vain does not fill the disk.
  const upgrade = { from, to: MIGRATIONS.length, backup: `${path}.schema-${from}` };
  await copy(database, upgrade.backup).catch((error: unknown) => {
    throw backupFailed(path, upgrade.backup, error);
  });
  try {
    inTransaction(database, () => migrate(database, from));
  } catch (error) {
    throw upgradeFailed(path, upgrade, error);
  }
  return upgrade;
}

function versionOf(database: Sqlite.Database, path: string): number {
  const row = database.prepare("PRAGMA user_version").get() as { user_version: number };
  refuseNewer(path, row.user_version, MIGRATIONS.length);
  return row.user_version;
}

function migrate(database: Sqlite.Database, from: number): void {
  for (const step of MIGRATIONS.slice(from)) database.exec(step);
  database.exec(`PRAGMA user_version = ${MIGRATIONS.length}`);
}

/** Through SQLite, since after a crash the newest commits are in another file than the store's. */
async function copy(database: Sqlite.Database, path: string): Promise<void> {
  const partial = `${path}.tmp`;
  const file = await open(partial, "w", 0o600);
  try {
    database.prepare("VACUUM INTO ?").run([partial]);
    await file.sync();
    await rename(partial, path);
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}
