import { join } from "node:path";
import { codeOf, messageOf, PosternError } from "../../common/errors.js";
import { writePrivateFile } from "../../common/private-files.js";
import type { SharedAccess } from "../../config/storage.js";
import { formatBackup, RELEASE_CHUNKS, RELEASES } from "../backup.js";
import {
  backupFailed,
  refuseNewer,
  refuseOlder,
  upgradeFailed,
  type Upgrade,
} from "../schema-version.js";
import { SharedDatabase, type Query } from "./database.js";
import { liveMembers } from "./members.js";
import { readRecords } from "./records.js";
import type { Sealer } from "./sealer.js";

/** For `idle_session_timeout`. */
const OLDEST_POSTGRES = 14;
const STORE = "the shared database";
const KEY_CHECK = "key check";

/**
 * Step N takes the tables from schema version N to N + 1. A released step never changes.
 * `liveMembers` and `readRecords` run before an upgrade, so they must read every version.
 */
export const MIGRATIONS = [
  `CREATE TABLE postern_records (
     collection text NOT NULL,
     key bytea NOT NULL,
     value bytea NOT NULL,
     revision text NOT NULL,
     expires float8,
     PRIMARY KEY (collection, key)
   );
   CREATE INDEX ON postern_records (expires) WHERE expires IS NOT NULL;

   CREATE TABLE postern_servers (
     id text PRIMARY KEY,
     connection text NOT NULL,
     host text NOT NULL,
     seen timestamptz NOT NULL
   );

   CREATE TABLE postern_audit_logs (server text PRIMARY KEY, checkpoint text);
   CREATE TABLE postern_audit_batches (
     id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
     server text NOT NULL REFERENCES postern_audit_logs ON DELETE CASCADE,
     file text COLLATE "C" NOT NULL,
     start float8 NOT NULL,
     size integer NOT NULL,
     first_time float8 NOT NULL,
     last_time float8 NOT NULL,
     keys integer[] NOT NULL,
     tallies bytea NOT NULL,
     UNIQUE (server, file, start)
   );
   CREATE INDEX ON postern_audit_batches (first_time, id);
   CREATE INDEX ON postern_audit_batches (last_time, id);
   CREATE INDEX ON postern_audit_batches USING gin (keys);
   CREATE TABLE postern_audit_parts (
     batch bigint REFERENCES postern_audit_batches ON DELETE CASCADE,
     number integer,
     bytes bytea NOT NULL,
     PRIMARY KEY (batch, number)
   );
   ALTER TABLE postern_audit_parts ALTER bytes SET STORAGE EXTERNAL;`,
];

const HINTS: Partial<Record<string, string>> = {
  "3D000": "Create the database: CREATE DATABASE postern OWNER postern.",
  "42501": "Make the account the owner of the database, so that it can create tables.",
  "28P01": "Check the password in storage.password_file or storage.password_env.",
  "25006": "Name the primary, not a replica, in storage.conn_string.",
};

/** Connects, checks the key and the schema version, and gives a new database its tables. */
export function openSharedDatabase(access: SharedAccess): Promise<SharedDatabase> {
  return connect(access, async (query, version) => {
    refuseOlder(STORE, version, MIGRATIONS.length);
    if (version === 0) await migrate(query, version);
  });
}

/** Backs up to `folder` and migrates the tables of an older release, whose servers must have stopped. */
export async function upgradeSharedDatabase(
  access: SharedAccess,
  folder: string,
): Promise<Upgrade | undefined> {
  let upgrade: Upgrade | undefined;
  const database = await connect(access, async (query, from, sealer) => {
    if (from === 0 || from === MIGRATIONS.length) return;
    await refuseRunningServers(query);
    const planned = {
      from,
      to: MIGRATIONS.length,
      backup: join(folder, `shared.schema-${from}.json`),
    };
    const except = [RELEASES, RELEASE_CHUNKS];
    const backup = formatBackup(await readRecords(query, sealer, { except }));
    await writePrivateFile(planned.backup, backup).catch((error: unknown) => {
      throw backupFailed(STORE, planned.backup, error);
    });
    await migrate(query, from).catch((error: unknown) => {
      throw upgradeFailed(STORE, planned, (error as Error).cause);
    });
    upgrade = planned;
  });
  await database.close();
  return upgrade;
}

/** `work` runs in one transaction, and on one server at a time. */
async function connect(
  access: SharedAccess,
  work: (query: Query, version: number, sealer: Sealer) => Promise<void>,
): Promise<SharedDatabase> {
  const database = new SharedDatabase(access);
  const { sealer } = database;
  try {
    await database.transaction("schema", async (query) =>
      work(query, await versionOf(query, sealer), sealer),
    );
    return database;
  } catch (error) {
    await database.close();
    if (!(error instanceof PosternError) || error.code !== "store_unavailable") throw error;
    throw new PosternError(
      error.code,
      `cannot use the shared database: ${messageOf(error.cause)}`,
      HINTS[codeOf(error.cause) ?? ""] ??
        "Check that it is running, and storage.conn_string in the config file.",
    );
  }
}

async function versionOf(query: Query, sealer: Sealer): Promise<number> {
  const [{ major } = { major: 0 }] = await query<{ major: number }>(
    "SELECT current_setting('server_version_num')::int / 10000 AS major",
  );
  if (major < OLDEST_POSTGRES) {
    throw new PosternError(
      "unsupported",
      `the shared database runs PostgreSQL ${major}`,
      `Use PostgreSQL ${OLDEST_POSTGRES} or later.`,
    );
  }

  await query(
    "CREATE TABLE IF NOT EXISTS postern_schema (version integer NOT NULL, key_check bytea NOT NULL)",
  );
  await query(
    "INSERT INTO postern_schema SELECT 0, $1 WHERE NOT EXISTS (SELECT FROM postern_schema)",
    [sealer.seal(KEY_CHECK, "")],
  );
  const [schema] = await query<{ version: number; key_check: Buffer }>(
    "SELECT version, key_check FROM postern_schema",
  );
  if (schema === undefined || sealer.open(KEY_CHECK, schema.key_check) === undefined) {
    throw new PosternError(
      "invalid_input",
      "the shared database was encrypted under another key",
      "Give every server the key that the first one had, in storage.encryption_key_file or storage.encryption_key_env.",
    );
  }
  refuseNewer(STORE, schema.version, MIGRATIONS.length);
  return schema.version;
}

async function refuseRunningServers(query: Query): Promise<void> {
  const [running] = await liveMembers(query);
  if (running === undefined) return;
  throw new PosternError(
    "conflict",
    `this release must upgrade ${STORE}, which a server on ${running.host} is still using`,
    "Stop every server of the cluster, then start them with this release.",
  );
}

async function migrate(query: Query, from: number): Promise<void> {
  for (const step of MIGRATIONS.slice(from)) await query(step);
  await query("UPDATE postern_schema SET version = $1", [MIGRATIONS.length]);
}
