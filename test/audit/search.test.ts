import { readdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { shorten } from "../../src/audit/log/stored-event.js";
import { LogReader } from "../../src/audit/worker/reader.js";
import { HOUR, MINUTE } from "../../src/common/duration.js";
import { startLog, type Log } from "./log.js";

const START = Date.parse("2030-01-31T00:00:00Z");
const USERS = ["alice", 'o"neil', "žofia", "__proto__"];
const WORDS = ["orders", "SALARY", "Ärger", 'say "hi"', "a\nb", "C:\\temp", "a.b(c)", "🦊"];
let log: Log;
let all;

const page = async (input, options?) =>
  JSON.parse(Buffer.from(await log.audit.reader.run("page", input, options)).toString());

async function pages(filter, newestFirst: boolean, limit: number, options?) {
  const uids = [];
  for (let cursor, first = true; first || cursor; first = false) {
    const { events, next } = await page({ filter, newestFirst, limit, cursor }, options);
    uids.push(...events.map(({ uid }) => uid));
    cursor = next;
  }
  return newestFirst ? uids.reverse() : uids;
}

function byHand({ from = 0, to = Infinity, type, sid, user, db_service, outcome, grep }) {
  return all.filter(
    (event) =>
      Date.parse(event.time) >= from &&
      Date.parse(event.time) < to &&
      (!type || new RegExp(`^${type[0].replace("*", ".*")}$`).test(event.event)) &&
      (!sid || sid.includes(event.sid)) &&
      (!user || event.user === user) &&
      (!db_service || event.db_service === db_service) &&
      (!outcome ||
        event.outcome === outcome ||
        (outcome === "failed" && event.success === false)) &&
      (!grep || event.db_query?.toLowerCase().includes(grep.toLowerCase())),
  );
}

const maybe = (values) => fc.option(fc.constantFrom(...values), { nil: undefined, freq: 2 });
const filters = () =>
  fc.record({
    from: maybe([START + 7 * MINUTE + 1, START + HOUR]),
    to: maybe([START + HOUR, START + 3 * HOUR + 5000]),
    type: maybe([["db.session.query"], ["db.session.*"], ["db.session.result"]]),
    sid: fc.oneof(fc.constant(undefined), maybe([[all[0].sid], [all.at(-1).sid, all[900].sid]])),
    user: maybe(USERS),
    db_service: maybe(["main", "other"]),
    outcome: fc.oneof(fc.constant(undefined), maybe(["ok", "failed", "not_run"])),
    grep: fc.oneof(
      fc.constant(undefined),
      maybe([...WORDS.map((w) => w.toUpperCase()), "db_query"]),
    ),
  });

beforeAll(async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: START });
  log = await startLog({ max_file_bytes: 400_000 });
  const recorders = [];
  const steps = fc.sample(fc.tuple(fc.nat(7), fc.nat(7), fc.nat(19)), { seed: 5, numRuns: 2000 });
  for (const [at, [slot, word, luck]] of steps.entries()) {
    vi.setSystemTime(START + at * 7000);
    if (luck === 0 || !recorders[slot])
      recorders[slot] = log.session(USERS[word % 4], slot ? "main" : "other");
    const queryEi = recorders[slot].query(`SELECT ${WORDS[word]}`);
    const outcome = luck === 1 ? "error" : luck === 2 ? "not_run" : "ok";
    recorders[slot].result({ queryEi, outcome, durationMs: 1 });
    log.audit.flush();
  }
  await log.audit.seal();
  vi.useRealTimers();
  const lines = (await log.text()).trim().split("\n");
  all = lines.map((line) => JSON.parse(line)).filter(({ event }) => event !== "audit.checkpoint");
  const closed = (await log.files()).slice(0, -1).map((name) => `${name}.index`);
  await vi.waitFor(
    async () => expect(await readdir(`${log.folder}-index`)).toEqual(closed),
    60_000,
  );
});
afterAll(() => log.stop());

test("any filter finds what reading every event finds, in either order, page by page", async () => {
  await fc.assert(
    fc.asyncProperty(filters(), fc.boolean(), async (filter, newestFirst) => {
      expect(await pages(filter, newestFirst, 333)).toEqual(byHand(filter).map(({ uid }) => uid));
    }),
    { seed: 9, numRuns: 80 },
  );
});

test("counts over time agree with the events, for a caller who sees only some", async () => {
  const maySee = (user) => user !== "alice";
  await fc.assert(
    fc.asyncProperty(filters(), async (given) => {
      const filter = { ...given, to: given.to ?? START + 5 * HOUR };
      const { bucket_ms, buckets } = await log.audit.reader.run(
        "activity",
        { filter, buckets: 20 },
        { maySee },
      );
      const visible = byHand(filter).filter(({ user }) => maySee(user));
      expect(buckets.reduce((sum, { events }) => sum + events, 0)).toBe(visible.length);
      for (const { time, events, failures } of buckets) {
        const inside = visible.filter(
          (event) => Math.floor((Date.parse(event.time) - Date.parse(time)) / bucket_ms) === 0,
        );
        expect([events, failures]).toEqual([
          inside.length,
          inside.filter((event) => !event.success).length,
        ]);
      }
    }),
    { seed: 2, numRuns: 40 },
  );
});

test("a damaged or missing index costs only time", async () => {
  const [first, second] = (await readdir(`${log.folder}-index`)).map((name) =>
    join(`${log.folder}-index`, name),
  );
  await writeFile(first, "nonsense");
  await rm(second);
  expect(await pages({ user: "alice" }, true, 1000)).toHaveLength(byHand({ user: "alice" }).length);
});

test("text after megabytes of spaces is found, and the event comes whole or marked as cut", async () => {
  const text = `${" ".repeat(9_000_000)}DROP TABLE needle -- ${"🦊".repeat(200_000)}`;
  await log.block("SELECT 1", text, "SELECT 2");
  for (const newestFirst of [true, false]) {
    const input = { filter: { grep: "drop table NEEDLE" }, newestFirst, limit: 5 };
    expect((await page(input)).events.map((event) => event.db_query === text)).toEqual([true]);
    const [cut] = (await page({ ...input, shorten: 100 })).events;
    expect(cut.db_query).toMatch(/^ {100}\[\d+ more bytes in the audit log\]$/);
  }
  expect(await log.problems()).toEqual([]);
});

test("a shortened line is still JSON, and each string keeps its start", () => {
  fc.assert(
    fc.property(fc.array(fc.string({ unit: "binary" })), fc.nat(30), (texts, maxBytes) => {
      const short = JSON.parse(shorten(Buffer.from(JSON.stringify(texts)), maxBytes).toString());
      const starts = short.map((text) => text.replace(/\[\d+ more bytes in the audit log\]$/, ""));
      expect(texts.map((text, at) => text.slice(0, starts[at].length))).toEqual(starts);
    }),
    { seed: 4 },
  );
});

test("a cursor names no file outside the log", async () => {
  const input = { filter: {}, newestFirst: true, limit: 1, cursor: "../store.db~0" };
  await expect(page(input)).rejects.toThrow("not one that this server gave");
});

test("a job that waits ends with its signal or with the reader, and leaves others running", async () => {
  const reader = new LogReader({ folder: log.folder });
  const aborter = new AbortController();
  const tail = (options?) => reader.stream("follow", { filter: {}, last: 0 }, options);
  const [aborted, stopped] = [tail({ signal: aborter.signal }), tail()];
  await Promise.all([aborted.next(), stopped.next()]);

  const [first, second] = [aborted.next(), stopped.next()];
  aborter.abort(new Error("the caller left"));
  await expect(first).rejects.toThrow("the caller left");
  expect(
    (await reader.run("recordings", { filter: { user: "no one" }, limit: 1 })).sessions,
  ).toEqual([]);
  reader.close();
  await expect(second.then(() => stopped.next())).rejects.toThrow(
    "stopped: the server is stopping",
  );
});
