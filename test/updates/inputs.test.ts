import { generateKeyPairSync } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadAgentConfig } from "../../src/agent/config.js";
import { loadVersions } from "../../src/agent/supervisor/versions.js";
import { VERSION } from "../../src/common/package.js";
import { parseVersion, seriesOf } from "../../src/common/version.js";
import { parseMirror } from "../../src/resources/kinds/mirror.js";
import { readKeyFile } from "../../src/updates/keys.js";
import { encodeKey, readManifest, signRelease } from "../../src/updates/release.js";
import { isOpen } from "../../src/updates/window.js";
import { scratchFolder } from "../support/scratch.js";

const folder = await scratchFolder();

async function file(content: string | Buffer, name = "input") {
  await writeFile(join(folder, name), content);
  return join(folder, name);
}
const updateOf = async (yaml: string) =>
  (await loadAgentConfig(await file(`update: ${yaml}`))).update;
const { publicKey, privateKey } = generateKeyPairSync("ed25519");

test.each([
  // A Saturday night in Berlin, which is UTC+1 in winter and UTC+2 in summer.
  ["2030-01-05T20:59:00Z", false],
  ["2030-01-05T21:00:00Z", true],
  ["2030-01-05T23:10:00Z", true],
  ["2030-01-06T01:29:00Z", true],
  ["2030-01-06T01:30:00Z", false],
  ["2030-01-06T21:00:00Z", false],
  ["2030-01-05T00:00:00Z", false],
  ["2030-07-06T20:00:00Z", true],
  ["2030-07-07T00:30:00Z", false],
])("a window past midnight at %s: %s", async (time, expected) => {
  const { window } = await updateOf(
    "{maintenance_window: {days: Saturday, start: 22:00, end: 2:30, time_zone: Europe/Berlin}}",
  );
  expect(isOpen(window, new Date(time))).toBe(expected);
});

test("a window is in UTC and on every day, unless it says otherwise", async () => {
  const { window } = await updateOf("{maintenance_window: {start: 23:00, end: 24:00}}");
  const times = ["2030-01-07T22:59Z", "2030-01-07T23:59Z", "2030-01-08T00:00Z"];
  expect(times.map((time) => isOpen(window, new Date(time)))).toEqual([false, true, false]);
});

test.each([
  ["{maintenance_window: {start: 1:00, end: 2:00, time_zone: Mars/Olympus}}", "time zone"],
  ["{maintenance_window: {start: 25:00, end: 2:00}}", "time of day"],
  ["{maintenance_window: {start: 2:00, end: 02:00}}", "same as start"],
  ["{check_interval: 0}", "out of range"],
  ["{trusted_keys: absent.pem}", /trusted_keys.*does not exist/],
  ["{base_url: 'https://user:secret@mirror.example.com'}", "no password"],
])("an agent refuses update: %s", async (yaml, cause) => {
  await expect(updateOf(yaml)).rejects.toThrow(cause);
});

test("a key file is read however it was saved, but holds only public Ed25519 keys", async () => {
  const pem = publicKey.export({ type: "spki", format: "pem" }).toString();
  const windows = Buffer.from(`\ufeffOur key\r\n${pem.replaceAll("\n", "\r\n")}`, "utf16le");
  expect(await readKeyFile(await file(windows))).toEqual([encodeKey(publicKey)]);
  const other = generateKeyPairSync("ec", { namedCurve: "P-256" }).publicKey;
  for (const [content, cause] of [
    [privateKey.export({ type: "pkcs8", format: "pem" }), "private key"],
    [other.export({ type: "spki", format: "pem" }), "not Ed25519"],
    ["", "no public key"],
  ]) {
    await expect(readKeyFile(await file(content))).rejects.toThrow(cause);
  }
});

test("the signature covers the version, the size and the SHA-256", () => {
  const manifest = signRelease("1.2.3", Buffer.from("code"), privateKey);
  const read = (change: object) => () =>
    readManifest(Buffer.from(JSON.stringify({ ...manifest, ...change })));
  expect(read({})()).toEqual(manifest);
  for (const change of [
    { version: "1.2.4" },
    { size: 5 },
    { sha256: "0".repeat(64) },
    { key: "" },
  ]) {
    expect(read(change)).toThrow("is not valid");
  }
  expect(read({ format: 2 })).toThrow("has format 2");
  expect(() => readManifest(Buffer.from("<html>"))).toThrow("is not a signature");
});

test("versions and mirrors", () => {
  expect([" v1.2.3", "1.5.0-beta.1"].map(parseVersion)).toEqual(["1.2.3", "1.5.0-beta.1"]);
  for (const text of [
    "1.2",
    "01.2.3",
    "1.2.3/..",
    "1.2.3-01",
    "1.2.3+x",
    `1.2.3-${"a".repeat(60)}`,
  ]) {
    expect(() => parseVersion(text), text).toThrow("is not a version");
  }
  expect(["0.4.1", "2.4.1"].map(seriesOf)).toEqual(["0.4", "2"]);
  expect(parseMirror("https://mirror.example.com/a b")).toBe("https://mirror.example.com/a%20b/");
  expect(() => parseMirror("file:///releases")).toThrow("http or https");
});

test.each([
  ["0.0.1", "0.0.2", VERSION],
  ["0.0.1", "70.0.0", "70.0.0"],
  [VERSION, "0.0.2", "0.0.2"],
])(
  "an agent that was installed as %s and had fetched %s starts as %s",
  async (installed, active, expected) => {
    await file(JSON.stringify({ version: 1, installed, active }), "versions.json");
    expect((await loadVersions(folder)).active).toBe(expected);
  },
);
