import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { createLogger } from "../../src/common/logger.js";
import { checkResource } from "../../src/resources/parse.js";
import { LEASE } from "../../src/store/postgres/members.js";
import { openPostgresStore, type PostgresStore } from "../../src/store/postgres/store.js";
import { Registry } from "../../src/store/registry.js";
import { startPostgres, type Postgres } from "../support/postgres.js";
import { setResources } from "../support/registry.js";
import { role } from "../support/resources.js";
import { ENCRYPTION_KEY, urlOf } from "../support/servers.js";

let postgres: Postgres;
const opened: PostgresStore[] = [];

async function open(id: string, encryptionKey = ENCRYPTION_KEY) {
  const url = `${urlOf(postgres)}?application_name=${id}`;
  const store = await openPostgresStore({ url, encryptionKey }, id, createLogger("silent"));
  opened.push(store);
  return store;
}

const registryOn = async (store: PostgresStore) =>
  Object.assign(await Registry.open(store, { fixed: [] }), { store });
const put = (registry, name: string, guard?: () => void) =>
  setResources(
    { store: registry.store, registry },
    { put: [checkResource(role(name, {}))] },
    guard,
  );

beforeAll(async () => {
  postgres = await startPostgres();
});
afterEach(async () => {
  await Promise.all(opened.splice(0).map((store) => store.close()));
  await postgres.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
});
afterAll(() => postgres.stop());

test("a change is in force on the other server when it returns, and changes take turns", async () => {
  const [a, b] = await Promise.all(["a", "b"].map((id) => open(id).then(registryOn)));
  const seen: number[] = [];
  await Promise.all(
    Array.from({ length: 10 }, async (_, at) => {
      const [here, there] = at % 2 ? [a, b] : [b, a];
      await put(here, `r${at}`, () => seen.push(here.list("role").length));
      expect(there.get("role", `r${at}`)).toBeDefined();
    }),
  );
  expect(seen).toEqual([3, 4, 5, 6, 7, 8, 9, 10, 11, 12]);
  expect(await b.journal.list()).toHaveLength(10);
});

test("of servers that race for one revision, one wins", async () => {
  const stores = await Promise.all([open("a"), open("b")]);
  const write = { collection: "c", key: "k", value: 1, ifRevision: null };
  const results = await Promise.allSettled([...stores, ...stores].map((it) => it.commit([write])));
  expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
});

test("a server that lost its connection reads what it missed", async () => {
  const [a, b] = await Promise.all(["a", "b"].map((id) => open(id).then(registryOn)));
  await put(a, "kept");
  await put(a, "gone");
  const kept = b.get("role", "kept");
  // Behind the servers' backs, so that no notification tells of it.
  await postgres.sql(`DELETE FROM postern_records WHERE key = 'role/gone';
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'b'`);
  await expect.poll(() => b.get("role", "gone")).toBeUndefined();
  expect(b.get("role", "kept")).toBe(kept);
  expect(a.get("role", "gone")).toBeDefined();
});

test("a commit outwaits a stuck server, which by then knows that it is not current", async () => {
  const [a, b] = await Promise.all([open("a"), open("b")]);
  let release;
  const stuck = new Promise<void>((resolve) => (release = resolve));
  await a.follow("c", () => undefined);
  await b.follow("c", (records) => (records.length > 0 ? stuck : undefined));
  await a.commit([{ collection: "c", key: "k", value: 1 }]);
  expect(b.link.staleMs).toBeGreaterThan(0);
  release();
  await expect.poll(() => b.link.staleMs).toBeLessThan(-LEASE / 2);
});

test("questions and answers of any length arrive, and a notification by someone else is dropped", async () => {
  const [a, b] = await Promise.all([open("a"), open("b")]);
  b.calls.answer("echo", (text: string) => text + text);
  await postgres.sql(`NOTIFY postern, '1/2:AAAA'; NOTIFY postern, 'hello'`);
  const long = "é".repeat(50_000);
  expect(await a.calls.ask("echo", long)).toEqual([long + long]);
  expect(await b.calls.ask("echo", "unknown to a")).toEqual([]);
});

test("the database holds no value in the clear, and a changed record is refused", async () => {
  const store = await open("a");
  await store.commit(["x", "y"].map((key) => ({ collection: "c", key, value: "hunter2" })));
  const rows = await postgres.sql<{ value: Buffer }>("SELECT value FROM postern_records");
  expect(rows.map(({ value }) => value.includes("hunter2"))).toEqual([false, false]);
  await postgres.sql(`UPDATE postern_records SET key = 'z' WHERE key = 'x';
    UPDATE postern_records SET expires = 9e12 WHERE key = 'y'`);
  for (const key of ["y", "z"]) {
    await expect(store.get("c", key)).rejects.toMatchObject({ code: "data_corrupt" });
  }
});

test("another key, a newer schema and a missing database are refused clearly", async () => {
  await open("a");
  await expect(open("b", "x".repeat(32))).rejects.toThrow(/encrypted under another key/);
  await postgres.sql("UPDATE postern_schema SET version = 99");
  await expect(open("b")).rejects.toThrow(/schema version 99/);
  const access = { url: urlOf(postgres, "nope"), encryptionKey: ENCRYPTION_KEY };
  await expect(openPostgresStore(access, "b", createLogger("silent"))).rejects.toMatchObject({
    message: expect.stringMatching(/"nope" does not exist/),
    hint: expect.stringMatching(/CREATE DATABASE/),
  });
});
