import { readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import Sqlite from "libsql";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { DAY } from "../../src/common/duration.js";
import { createLogger } from "../../src/common/logger.js";
import { freshIdentity } from "../../src/policy/access.js";
import { resolveAccess } from "../../src/policy/resolve.js";
import { checkResource } from "../../src/resources/parse.js";
import { shown } from "../../src/resources/secrets.js";
import { openPostgresStore } from "../../src/store/postgres/store.js";
import { Registry } from "../../src/store/registry.js";
import { planRevert } from "../../src/store/revert.js";
import { openSqliteStore } from "../../src/store/sqlite.js";
import { expectAbsent } from "../support/expectations.js";
import { startPostgres } from "../support/postgres.js";
import { setResources } from "../support/registry.js";
import { db, inSeconds, lock, role, user } from "../support/resources.js";
import { scratchFolder } from "../support/scratch.js";
import { ENCRYPTION_KEY, urlOf } from "../support/servers.js";

let folder, path, postgres, store, openStore;

const write = (key, value, more = {}) => ({ collection: "c", key, value, ...more });
const STORES = {
  SQLite: () => openSqliteStore(path),
  PostgreSQL: () =>
    openPostgresStore({ url: urlOf(postgres), encryptionKey: ENCRYPTION_KEY }, "a", createLogger()),
};

beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres.stop());

function useStore(kind: string) {
  beforeEach(async () => {
    folder = await scratchFolder();
    path = join(folder, "state.db");
    openStore = STORES[kind];
    store = await openStore();
  });

  afterEach(async () => {
    vi.useRealTimers();
    await store.close();
    if (kind === "PostgreSQL") await postgres.sql("DELETE FROM postern_records");
  });
}

/** The link to PostgreSQL keeps its real heartbeat. */
const fakeTime = () => vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"] });

async function reopen() {
  await store.close();
  store = await openStore();
}

describe.each(Object.keys(STORES))("a store on %s", (kind) => {
  useStore(kind);

  test("keeps records across a restart", async () => {
    await store.commit([
      write("b'; --", { text: "\0é" }),
      write("a", null),
      { ...write("a", 1), collection: "other" },
    ]);
    await reopen();
    expect(await store.list("c")).toMatchObject([
      { key: "a", value: null },
      { key: "b'; --", value: { text: "\0é" } },
    ]);
    expect(await store.get("c", "a\0")).toBeUndefined();
  });

  test("a commit with a stale revision writes nothing and tells no one", async () => {
    const heard = [];
    store.watch((changed) => heard.push(...changed));
    await store.commit([write("a", 1, { ifRevision: null })]);
    const { revision } = await store.get("c", "a");
    await store.commit([write("a", 2, { ifRevision: revision })]);
    for (const ifRevision of [revision, null]) {
      await expect(
        store.commit([write("b", 1), write("a", 3, { ifRevision })]),
      ).rejects.toMatchObject({ code: "conflict" });
    }
    expect(await store.list("c")).toMatchObject([{ key: "a", value: 2 }]);
    expect(heard).toHaveLength(2);
  });

  test("an expired record is gone, and so is a deleted one", async () => {
    await store.commit([
      write("old", 1, { expires: new Date(Date.now() - 1) }),
      write("secret", "hunter2"),
    ]);
    expect(await store.get("c", "old")).toBeUndefined();
    await store.commit([write("old", 2, { ifRevision: null }), write("secret", undefined)]);
    expect(await store.list("c")).toMatchObject([{ key: "old", value: 2 }]);
    await store.close();
    await expect(store.get("c", "old")).rejects.toMatchObject({ code: "shutting_down" });
  });

  test("a dump holds the live records with their expiry", async () => {
    const live = [write("a", 1), write("b", 2, { expires: new Date(Date.now() + DAY) })];
    await store.commit([...live, write("c", 3, { expires: new Date(1) })]);
    expect(await store.dump()).toEqual(live);
  });

  test("within a commit, a write sees those before it, and the last counts", async () => {
    await store.commit([write("a", 1), write("b", 1)]);
    await store.commit([
      write("a", undefined),
      write("a", 2, { ifRevision: null }),
      write("b", 2),
      write("b", undefined),
    ]);
    expect(await store.dump()).toEqual([write("a", 2)]);
  });

  test("work under one name takes turns, also after a failure", async () => {
    const count = async () => {
      const value = (await store.get("c", "n"))?.value ?? 0;
      await store.commit([write("n", value + 1)]);
      throw new Error("counted");
    };
    await Promise.allSettled([1, 2, 3].map(() => store.exclusively("n", count)));
    expect(await store.get("c", "n")).toMatchObject({ value: 3 });
  });
});

describe("SQLite's file", () => {
  useStore("SQLite");

  test("is for its owner alone, and keeps no trace of a deleted record", async () => {
    await store.commit([write("secret", "hunter2"), write("other", "still here")]);
    await store.commit([write("secret", undefined)]);
    await store.close();
    expectAbsent("hunter2", [await readFile(path, "latin1"), "still here"]);
    expect((await stat(path)).mode & 0o777).toBe(0o600);
  });

  test("a newer schema and a damaged file are refused clearly", async () => {
    const raw = new Sqlite(path);
    raw.exec("PRAGMA user_version = 99");
    raw.close();
    await expect(openSqliteStore(path)).rejects.toThrow(/schema version 99/);
    await writeFile(join(folder, "other.db"), "not a database ".repeat(100));
    await expect(openSqliteStore(join(folder, "other.db"))).rejects.toMatchObject({
      code: "data_corrupt",
    });
  });
});

describe.each(Object.keys(STORES))("the registry on %s", (kind) => {
  useStore(kind);
  let registry: Registry;
  const open = async (...fixed) =>
    (registry = await Registry.open(store, { fixed: fixed.map((each) => checkResource(each)) }));
  const apply = (change, before?) => setResources({ store, registry }, change, before);
  const put = (...resources) => apply({ put: resources.map((each) => checkResource(each)) });
  const remove = (kind, name) => apply({ remove: [{ kind, name }] });
  const origin = (kind) => registry.setting(kind).metadata.labels["teleport.dev/origin"];
  beforeEach(() => open());

  test("a change is all or nothing, and outlives a restart", async () => {
    await put(role("a", {}));
    const both = [role("b", {}), role("a", { deny: { db_users: "x" } })].map((each) =>
      checkResource(each),
    );
    await expect(apply({ put: both, replace: false })).rejects.toMatchObject({
      code: "already_exists",
    });
    await expect(
      apply({ put: both }, ({ write }) => write([{ collection: "c", key: "k", value: 1n }])),
    ).rejects.toThrow();
    const before = registry.list("role");
    expect(before.map(({ metadata }) => metadata.name)).toEqual([
      "a",
      "access",
      "auditor",
      "editor",
    ]);
    await reopen();
    expect((await open()).list("role")).toEqual(before);
  });

  test("of two editors with one revision, only the first wins", async () => {
    await put(user("ann", []));
    const opened = registry.get("user", "ann");
    const results = await Promise.allSettled(
      ["access", "editor"].map((name) => put({ ...opened, spec: { roles: [name] } })),
    );
    expect(results).toMatchObject([{ status: "fulfilled" }, { reason: { code: "conflict" } }]);
    expect(registry.get("user", "ann").spec.roles).toEqual(["access"]);
  });

  test("putting back what is there changes nothing", async () => {
    await put(role("a", {}), db("d"));
    expect(
      await put(
        registry.get("role", "a"),
        registry.get("db", "d"),
        registry.get("role", "access"),
        registry.setting("ui_config"),
      ),
    ).toEqual([]);
    expect(await registry.journal.list()).toHaveLength(1);
  });

  test("a setting goes from defaults to dynamic to config-file, and back", async () => {
    const setting = (scrollback_lines) => ({
      kind: "ui_config",
      metadata: { labels: { "teleport.dev/origin": "config-file" } },
      spec: { scrollback_lines },
    });
    expect(origin("ui_config")).toBe("defaults");
    await apply({ put: [checkResource(setting(5))], replace: false });
    expect(origin("ui_config")).toBe("dynamic");
    await expect(apply({ put: [checkResource(setting(6))], replace: false })).rejects.toThrow(
      /already exists/,
    );

    await open(setting(7));
    expect([origin("ui_config"), registry.setting("ui_config").spec.scrollback_lines]).toEqual([
      "config-file",
      7,
    ]);
    await expect(put(setting(8))).rejects.toThrow(/set by the server's config file/);
    await expect(remove("ui_config", "ui-config")).rejects.toThrow(
      /set by the server's config file/,
    );
    expect(await put(registry.setting("ui_config"))).toEqual([]);

    registry.setFixed([]);
    await remove("ui_config", "ui-config");
    expect([origin("ui_config"), registry.setting("ui_config").spec.scrollback_lines]).toEqual([
      "defaults",
      1000,
    ]);
  });

  test("a preset can be replaced and reset, but not removed", async () => {
    const preset = registry.get("role", "auditor");
    await put(role("auditor", {}));
    expect(registry.get("role", "auditor").spec).toEqual({});
    await remove("role", "auditor");
    expect(registry.get("role", "auditor")).toEqual(preset);
    await expect(remove("role", "auditor")).rejects.toThrow(/built in/);
  });

  test("listeners hear when a resource expires and when a request's access ends", async () => {
    fakeTime();
    const request = {
      user: "ann",
      roles: ["access"],
      created: inSeconds(0),
      expires: inSeconds(7200),
    };
    await put(lock("l", { user: "ann" }, { expires: inSeconds(3600) }), {
      kind: "access_request",
      metadata: { name: "q" },
      spec: request,
    });
    const listener = vi.fn();
    registry.onChange(listener);
    vi.advanceTimersByTime(3_599_000);
    expect([listener.mock.calls.length, registry.list("lock").length]).toEqual([0, 1]);
    vi.advanceTimersByTime(1000);
    expect([listener.mock.calls.length, registry.list("lock").length]).toEqual([1, 0]);
    vi.advanceTimersByTime(3_600_000);
    expect(listener).toHaveBeenCalledTimes(2);
  });

  test("a login outlives an update of its user, but not a deletion and a new user of that name", async () => {
    fakeTime();
    await put(user("ann", []));
    const identity = freshIdentity("ann");
    vi.advanceTimersByTime(1);
    await put(user("ann", ["access"]));
    expect(resolveAccess(registry, identity).roleNames).toEqual(["access"]);
    await remove("user", "ann");
    await put(user("ann", ["editor"]));
    expect(() => resolveAccess(registry, identity)).toThrow(/deleted/);
  });

  test("the journal keeps a change for seven days", async () => {
    fakeTime();
    const [{ changeId }] = await put(role("a", {}));
    vi.advanceTimersByTime(7 * DAY - 1);
    expect((await registry.journal.get(changeId)).entry).toMatchObject({ id: "1", actor: "tess" });
    vi.advanceTimersByTime(1);
    await expect(registry.journal.get(changeId)).rejects.toThrow(/seven days/);
    expect((await put(role("b", {})))[0].changeId).toBe("2");
  });

  test("a revert restores built-in resources and secrets, and skips what has expired", async () => {
    fakeTime();
    const secret = db("d", {}, { credentials: { app: { password: "hunter2" } } });
    await put(secret, role("brief", {}, { expires: inSeconds(60) }));
    const changes = await put(db("d"), role("brief", {}), role("access", {}), {
      kind: "ui_config",
      spec: { scrollback_lines: 1 },
    });
    vi.advanceTimersByTime(60_000);
    const revert = planRevert(registry, changes, false);
    await apply(revert);
    expect(revert.skipped).toEqual([{ kind: "role", name: "brief", reason: "expired" }]);
    expect(registry.get("db", "d").spec).toEqual(secret.spec);
    expect(registry.get("role", "access").spec.allow).toBeDefined();
    expect(origin("ui_config")).toBe("defaults");
  });

  test("a password from the config file is never shown, nor its guess confirmed", async () => {
    await open(db("d", {}, { credentials: { app: { password: "hunter2" } } }));
    const fixed = registry.get("db", "d");
    expectAbsent("hunter2", [shown(fixed, true), "<redacted>"]);
    expect(await put(shown(fixed))).toEqual([]);
    await expect(put(fixed)).rejects.toThrow(/config file/);
  });

  test("a record from a newer release stops the start", async () => {
    await reopen();
    await store.commit([
      { collection: "resources", key: "role/x", value: { format: 2, resource: role("x", {}) } },
    ]);
    await expect(open()).rejects.toThrow(/newer release/);
  });
});
