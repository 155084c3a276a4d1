import { generateKeyPairSync, sign } from "node:crypto";
import { appendFile, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { publicPem } from "../../src/audit/log/checkpoint.js";
import { AUDIT_CHECKPOINTS, loadSigningKey, loadTrust } from "../../src/audit/log/records.js";
import { verifyLog } from "../../src/audit/verify/verify.js";
import { DAY } from "../../src/common/duration.js";
import { startLog, type Log } from "./log.js";

let log: Log;

const pathOf = async (number: number) => join(log.folder, (await log.files())[number - 1]);

/** Lines count from 1, as `verify` counts them. */
async function edit(number: number, change: (lines: string[]) => unknown) {
  const path = await pathOf(number);
  const lines = ["", ...(await readFile(path, "utf8")).split("\n").slice(0, -1)];
  change(lines);
  await writeFile(
    path,
    lines
      .slice(1)
      .map((line) => `${line}\n`)
      .join(""),
  );
}

// Three files of: 1 open, 2-4 events, 5 checkpoint, 6-7 events, 8 checkpoint, 9 close.
beforeEach(async () => {
  log = await startLog();
  for (let run = 0; run < 3; run++) {
    if (run > 0) await log.openAudit();
    await log.block("SELECT 1", "DROP TABLE t", "SELECT 3");
    await log.block("SELECT 4", "SELECT 5");
    await log.closeAudit();
  }
});
afterEach(async () => {
  vi.useRealTimers();
  await log.stop({ checkSchema: false });
});

test("an untouched log verifies", async () => {
  expect(await log.verify()).toMatchObject({ ok: true, files: 3, events: 15, notes: [] });
});

describe.each([
  ["while the server is stopped", false],
  ["also after a restart", true],
])("says where, %s", (_, restarts) => {
  test.each([
    [
      "a changed line",
      () => edit(2, (l) => (l[3] = l[3].replace("DROP", "SHOW"))),
      "2:3 this line was changed",
    ],
    ["a changed last event", () => edit(3, (l) => (l[7] += " ")), "3:7 this line was changed"],
    ["a removed line", () => edit(2, (l) => l.splice(3, 1)), "2:3 1 line was removed"],
    ["an inserted line", () => edit(1, (l) => l.splice(7, 0, l[2])), "1:7 1 line was inserted"],
    [
      "reordered lines",
      () => edit(1, (l) => l.splice(3, 2, l[4], l[3])),
      "1:3 the 2 lines from here on were reordered",
    ],
    ["a removed block", () => edit(2, (l) => l.splice(2, 4)), "2:2 lines were removed"],
    [
      "a changed checkpoint",
      () => edit(2, (l) => (l[5] = l[5].replace("20", "19"))),
      "2:5 this checkpoint was changed",
    ],
    ["a cut-off start", () => edit(1, (l) => l.splice(1, 5)), "1:1 the file's start was cut off"],
    ["a missing first file", async () => rm(await pathOf(1)), "1: this file is missing"],
    ["a missing file", async () => rm(await pathOf(2)), "3:1 file number 2 is missing"],
    [
      "a missing last file",
      async () => rm(await pathOf(3)),
      /^2:10 the log ends here|^4:1 file number 3 is missing/,
    ],
    ["an emptied last file", () => edit(3, (l) => l.splice(1)), /^3:1 /],
    ["an end cut at a checkpoint", () => edit(3, (l) => l.splice(6)), /^3:6 .*cut off/],
    ["a cut-off last line", () => edit(3, (l) => l.pop()), /^3:9 .*cut off/],
    ["a line added at the end", () => edit(3, (l) => l.push(l[2])), "3:10 1 line was added"],
    [
      "a file of someone else's",
      () => writeFile(join(log.folder, "7.jsonl"), "{}\n"),
      "7: the server wrote no file",
    ],
  ])("%s", async (_, tamper, expected) => {
    await tamper();
    if (restarts) {
      await log.openAudit();
      await log.block("SELECT 6");
    }
    expect(await log.problems()).toEqual([expect.stringMatching(expected)]);
  });
});

test("any change of one byte is found", async () => {
  const path = await pathOf(3);
  const original = await readFile(path);
  await fc.assert(
    fc.asyncProperty(
      fc.nat(original.length - 1),
      fc.integer({ min: 1, max: 255 }),
      async (at, bits) => {
        const changed = Buffer.from(original);
        changed[at] ^= bits;
        await writeFile(path, changed);
        expect((await log.verify()).ok).toBe(false);
      },
    ),
    { seed: 3, numRuns: 150 },
  );
});

test("a restart says that the log was cut, and a later file can still be verified", async () => {
  await edit(3, (lines) => lines.splice(6));
  await log.openAudit();
  expect(await log.text()).toMatch(/"audit.damaged".*lacks checkpoint 12/);
  expect((await log.verify((await log.files())[3])).ok).toBe(true);
});

test("a line appended behind a running server is found at once", async () => {
  await log.openAudit();
  await appendFile(await pathOf(4), '{"event":"user.login"}\n');
  await log.audit.seal();
  expect(await log.problems()).toEqual(["4:2 1 line was inserted here"]);
});

test("when its file is removed, the server goes on in a new one and says so", async () => {
  await log.openAudit();
  await rm(await pathOf(4));
  await log.block("SELECT 'lost'");
  await log.block("SELECT 'kept'");
  expect(await log.text()).toMatch(/"audit.damaged"[^]*SELECT 'kept'/);
  expect(await log.problems()).toEqual([expect.stringMatching("file number 4 is missing")]);
});

test("a restart removes a torn last line and signs what a crash left", async () => {
  let line;
  await edit(3, (lines) => {
    lines.splice(8);
    line = lines[5];
  });
  await appendFile(await pathOf(3), '{"ei":7,"eve');
  const value = { line, sessionsFrom: "" };
  await log.store.commit([{ collection: AUDIT_CHECKPOINTS, key: "server-1", value }]);
  expect(await log.verify()).toMatchObject({ ok: true, notes: [{ line: 6 }] });

  await log.openAudit();
  expect(await log.text()).toMatch(/"audit.recovered".*"unsigned_lines":2,"torn_bytes":12/);
  expect(await log.verify()).toMatchObject({ ok: true, events: 16, notes: [{ line: 6 }] });
});

test("another key, or another history under the same key, does not pass", async () => {
  const { publicKey, known } = await loadTrust(log.store);
  const otherKey = publicPem(generateKeyPairSync("ed25519").privateKey);
  const foreign = await verifyLog(log, { publicKey: otherKey, known: [] });
  expect(foreign.problems[0].message).toContain("another key");
  const rewritten = await verifyLog(log, { publicKey, known: [{ ...known[0], number: 2 }] });
  expect(rewritten.problems).toMatchObject([
    { line: 5, message: expect.stringContaining("rewritten") },
  ]);
});

test("a copy whose line ends were converted is told apart from an edit", async () => {
  await edit(1, (lines) => lines.forEach((line, at) => (lines[at] = `${line}\r`)));
  const { problems } = await verifyLog(log, await loadTrust(log.store));
  expect(problems[0]).toMatchObject({ line: 1, message: expect.stringContaining("CRLF") });
});

test("a log of a newer format is refused", async () => {
  const key = await loadSigningKey(log.store);
  await edit(3, (lines) => {
    const signed = lines[9].replace('"format":1', '"format":2').replace(/,"signature".*/, "");
    lines[9] = `${signed},"signature":"${sign(null, Buffer.from(signed), key).toString("hex")}"}`;
  });
  await expect(log.openAudit()).rejects.toThrow("has format 2");
});

describe("rotation and retention", () => {
  const daysLater = (days: number) =>
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + days * DAY });

  test("a new file begins at the size limit and with each day", async () => {
    log.configureAudit({ max_file_bytes: 4096 });
    await log.openAudit();
    await log.block("x".repeat(5000));
    await log.block("SELECT 1");
    expect(await log.files()).toHaveLength(5);
    daysLater(1);
    await log.block("SELECT 'tomorrow'");
    expect(await readFile(await pathOf(6), "utf8")).toContain("tomorrow");
    expect(await log.problems()).toEqual([]);
  });

  test("old files go, the log still verifies, and a removal by hand still shows", async () => {
    daysLater(40);
    await log.openAudit();
    log.configureAudit({ retention_period: "30d" });
    await expect
      .poll(async () => (await log.files()).map((name) => parseInt(name)))
      .toEqual([3, 4]);
    expect(await log.text()).toMatch(/"audit.pruned".*"files":\["00000001.*","00000002/);
    expect(await log.problems()).toEqual([]);
    await rm(await pathOf(1));
    expect(await log.problems()).toEqual([expect.stringMatching("3: this file is missing")]);
  });

  test("a file renamed to look old is not removed", async () => {
    await rename(await pathOf(2), join(log.folder, "00000002-2001-01-01T000000Z.jsonl"));
    log.configureAudit({ retention_period: "30d" });
    await log.openAudit();
    await expect
      .poll(() => log.logged.lines.map(({ msg }) => msg))
      .toContain("cannot remove old audit files");
    expect(await log.files()).toHaveLength(4);
  });
});
