import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import pg from "pg";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { openSharedDatabase } from "../../src/store/postgres/schema.js";
import { expectAbsent } from "../support/expectations.js";
import { scratchFolder } from "../support/scratch.js";

const folder = await scratchFolder();

const KEY = "0123456789abcdef".repeat(4);
const PASSWORD = "p@ss %zz/+&#é";
await writeFile(join(folder, "key"), Buffer.from(`\ufeff${KEY} \r\n`, "utf16le"));
await writeFile(join(folder, "password"), `${PASSWORD}\n`);

async function load(storage: object, more: object = {}) {
  await writeFile(join(folder, "postern.yaml"), JSON.stringify({ teleport: { storage }, ...more }));
  return loadConfig(join(folder, "postern.yaml"));
}

const shared = (conn_string: string, more: object = {}) => ({
  type: "postgresql",
  conn_string,
  encryption_key_file: "key",
  ...more,
});

test.each([
  ["postgres://postern@db.example.com/state", "db.example.com"],
  ["postgresql:///state?host=/run/postgresql", "/run/postgresql"],
])("%s reaches the driver with its password, and the key is read as saved", async (url, host) => {
  const { access } = (await load(shared(url, { password_file: "password" }))).storage;
  const client = new pg.Client(access.url);
  expect([client.host, client.database, client.password]).toEqual([host, "state", PASSWORD]);
  expect(access.encryptionKey).toBe(KEY);
});

test.each([
  [{ type: "etcd" }, /sqlite|postgresql/],
  [{ conn_string: "postgresql://h/d" }, /is not for SQLite/],
  [{ type: "postgresql" }, /names no database/],
  [shared("host=h password=hunter2"), /not the URL of one server/],
  [shared("postgresql://u:hunter2@a,b/d"), /not the URL of one server/],
  [shared("postgresql://u:hunter2@h/d?sslmode=prefer"), /unsupported sslmode/],
  [shared("postgresql://h/d", { encryption_key_file: undefined }), /needs encryption_key_file/],
  [shared("postgresql://h/d", { encryption_key_file: "password" }), /at least 32/],
])("%j is refused, with no secret in the message", async (storage, cause) => {
  const { message, hint } = await load(storage).catch((error) => error);
  expectAbsent("hunter2", [message + hint, cause]);
});

test("workers need the shared database", async () => {
  const loading = load({ type: "dir" }, { proxy_service: { workers: 2 } });
  await expect(loading).rejects.toThrow(/workers.*need a shared database/);
});

test("a CA file is looked for beside the config file, and named if it is missing", async () => {
  const url = "postgresql://127.0.0.1:1/d?sslmode=verify-full&sslrootcert=none.pem";
  await expect(openSharedDatabase((await load(shared(url))).storage.access)).rejects.toMatchObject({
    code: "store_unavailable",
    message: expect.stringContaining(join(folder, "none.pem")),
  });
});
