import { codeOf, messageOf, PosternError } from "../../common/errors.js";
import { SharedDatabase, type Query, type SharedAccess } from "./database.js";
import type { Sealer } from "./sealer.js";

/** For `idle_session_timeout`. */
const OLDEST_POSTGRES = 14;
const KEY_CHECK = "key check";

/** Step N takes the tables from schema version N to N + 1. A released step never changes. */
const MIGRATIONS = [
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

/** Connects, checks the key, and makes or upgrades the tables. */
export async function openSharedDatabase(access: SharedAccess): Promise<SharedDatabase> {
  const database = new SharedDatabase(access);
  try {
    await database.transaction("schema", (query) => migrate(query, database.sealer));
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

async function migrate(query: Query, sealer: Sealer): Promise<void> {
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
  if (schema.version > MIGRATIONS.length) {
    throw new PosternError(
      "unsupported",
      `the shared database has schema version ${schema.version}, and this release of postern reads up to ${MIGRATIONS.length}`,
      "Run the newer release that wrote it, or restore a backup into a new database.",
    );
  }
  for (const step of MIGRATIONS.slice(schema.version)) await query(step);
  await query("UPDATE postern_schema SET version = $1", [MIGRATIONS.length]);
}
