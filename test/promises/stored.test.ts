// Every release must open what every earlier one stored. A fixture is never edited or removed.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { cp, readFile, rename, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { VERSION } from "../../src/common/package.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { checkEvents, readEvents } from "../support/audit-files.js";
import { outputOf, runCli, runProgram, startCli } from "../support/cli.js";
import { codeFor } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { startPostgres } from "../support/postgres.js";
import { errorLines, freePort } from "../support/server-process.js";
import { sharing, urlOf } from "../support/servers.js";
import {
  ALL_RESOURCES,
  answerOf,
  FIXTURES,
  HOME,
  replaceInProfile,
  type Manifest,
} from "./stored/fixture.js";
import { makeFixture } from "./stored/make-fixture.js";

if (process.env.POSTERN_TEST_MAKE_FIXTURE === "1" && !existsSync(join(FIXTURES, VERSION))) {
  await makeFixture(join(FIXTURES, VERSION));
}

it("has a fixture of this version; POSTERN_TEST_MAKE_FIXTURE=1 makes it", () => {
  expect(readdirSync(FIXTURES)).toContain(VERSION);
});

for (const version of readdirSync(FIXTURES)) {
  describeWith("faketime", `what ${version} stored`, () => testFixture(join(FIXTURES, version)));
}

function testFixture(fixture: string) {
  const manifest: Manifest = JSON.parse(readFileSync(join(fixture, "manifest.json"), "utf8"));
  // Logins, locks and CAs expire, so the product runs with its clock set to just after the making.
  const periodsBack = Math.floor((Date.now() - Date.parse(manifest.made)) / 30_000) - 4;
  let scratch, env, port;
  const at = (name) => join(scratch.path, name);
  const run = (command, options = {}) =>
    outputOf(runCli(command.split(" "), { cwd: scratch.path, ...options, env }));

  beforeAll(async () => {
    scratch = await makeScratchFolder(tmpdir(), "postern-test-");
    port = await freePort();
    await cp(fixture, scratch.path, { recursive: true });
    const clusters = at("profile/clusters/127.0.0.1_");
    await rename(clusters + manifest.port, clusters + port);
    await replaceInProfile(at("profile"), `:${manifest.port}"`, `:${port}"`);
    await replaceInProfile(at("profile"), HOME, scratch.path);
    const preload = runProgram("faketime", ["-m", "-f", "+0", "printenv", "LD_PRELOAD"]);
    env = {
      HOME: scratch.path,
      POSTERN_HOME: at("profile"),
      LD_PRELOAD: (await outputOf(preload)).trim(),
      FAKETIME: `${periodsBack > 0 ? "-" : "+"}${Math.abs(periodsBack) * 30}`,
      FAKETIME_DONT_FAKE_MONOTONIC: "1",
      NO_FAKE_STAT: "1",
      STATE_KEY: manifest.encryption_key,
    };
  });
  afterAll(() => scratch.remove());

  async function start(...flags: string[]) {
    const args = ["start", "--listen", `127.0.0.1:${port}`, ...flags];
    const server = startCli(args, { cwd: scratch.path, env });
    await server.waitFor(/is ready/);
    return async () => {
      const { status, stderr } = await server.stop();
      expect([status, errorLines(stderr)]).toEqual([0, []]);
    };
  }

  /** A later release may say more, but not less. */
  async function expectAnswers(answers: object, flags = "") {
    const moved = JSON.stringify(answers).replaceAll(`:${manifest.port}"`, `:${port}"`);
    for (const [command, answer] of Object.entries(JSON.parse(moved))) {
      const now = answerOf(await run(flags + command));
      expect({ [command]: now }).toMatchObject({ [command]: answer });
    }
  }

  const resources = { [ALL_RESOURCES]: manifest.administrator[ALL_RESOURCES] };

  describe("its data folder", () => {
    let stop;
    beforeAll(async () => void (stop = await start("--data-dir", "data")));
    afterAll(() => stop());

    it("holds the same resources, changes, devices, tokens, agents, CAs and sessions", async () => {
      await expectAnswers(manifest.administrator, "--data-dir data ");
    });

    it("has a log that is found, goes on and verifies", async () => {
      const found = await run("audit search --data-dir data --grep Zoë --format json");
      expect(JSON.parse(found)).toMatchObject({
        user: "alice",
        db_query_parameters: ["Zoë", null],
      });
      const written = [];
      for await (const { event, uid } of readEvents(join(fixture, "data"))) {
        if (event !== "audit.checkpoint") written.push(uid);
      }
      const all = await run("audit search --data-dir data --format json");
      expect(
        all
          .trim()
          .split("\n")
          .slice(0, written.length)
          .map((line) => JSON.parse(line).uid),
      ).toEqual(written);
      expect(await run("audit verify --data-dir data")).toContain("The audit log is intact");
      await checkEvents(at("data"));
    });

    it("takes the login in its profile, which still has its database", async () => {
      await expectAnswers(manifest.alice);
      expect(await run("db env main")).toContain(`PGPORT=${port}`);
    });

    it("takes the same password and authenticator", async () => {
      await run("logout");
      const input = `${manifest.password}\n${codeFor(manifest.totp_secret, -periodsBack)}\n`;
      await run(`login --proxy 127.0.0.1:${port} --user alice --password-stdin`, { input });
      expect(await run("db ls")).toContain("main");
    });
  });

  it("its backup restores", async () => {
    await run("restore backup.json --data-dir restored");
    onTestFinished(await start("--data-dir", "restored"));
    await expectAnswers(resources, "--data-dir restored ");
  });

  it("its shared database opens", async () => {
    const state = await startPostgres();
    onTestFinished(() => state.stop());
    const client = new pg.Client(urlOf(state));
    await client.connect();
    await client.query(await readFile(at("shared.sql"), "utf8")).finally(() => client.end());
    await writeFile(at("shared.yaml"), JSON.stringify(sharing(state).config));
    onTestFinished(await start("--data-dir", "member", "-c", "shared.yaml"));
    await expectAnswers(resources, "--data-dir member ");
  });
}
