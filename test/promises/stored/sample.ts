import { readFileSync } from "node:fs";
import { cp, readdir, readFile, rename, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { makeScratchFolder, type ScratchFolder } from "../../../src/demo/scratch-folder.js";
import { outputOf, runCli, runProgram, startCli, type RunOptions } from "../../support/cli.js";
import { errorLines } from "../../support/logs.js";
import { startPostgres } from "../../support/postgres.js";
import { freePort } from "../../support/server-process.js";
import { sharing, urlOf } from "../../support/servers.js";
import { ask, HOME, replaceIn, type Manifest } from "./fixture.js";

/** A copy of a sample for the tests of one `describe`, and today's CLI at work in it. */
export class Sample {
  readonly manifest: Manifest;
  port!: number;
  env!: Record<string, string>;
  private scratch!: ScratchFolder;

  /** The sample's folders: with all that clients wrote, alice's home, and her profile. */
  constructor(folder: string, { clients, home, profile }: Record<string, string>) {
    this.manifest = JSON.parse(readFileSync(join(folder, "manifest.json"), "utf8"));
    beforeAll(async () => {
      this.scratch = await makeScratchFolder(tmpdir(), "postern-test-");
      this.port = await freePort();
      await cp(folder, this.scratch.path, { recursive: true });
      await this.moveToPort(this.at(clients));
      await replaceIn(this.at(clients), HOME, this.at(home));
      const preload = runProgram("faketime", ["-m", "-f", "+0", "printenv", "LD_PRELOAD"]);
      this.env = {
        HOME: this.at(home),
        POSTERN_HOME: this.at(profile),
        LD_PRELOAD: (await outputOf(preload)).trim(),
        FAKETIME_DONT_FAKE_MONOTONIC: "1",
        NO_FAKE_STAT: "1",
        STATE_KEY: this.manifest.encryption_key,
      };
    });
    afterAll(() => this.scratch.remove());
  }

  at(name: string): string {
    return join(this.scratch.path, name);
  }

  /** Logins, locks and CAs expire, so what starts from now on runs in the past. */
  turnClockBack(seconds: number): void {
    this.env.FAKETIME = `${seconds > 0 ? "-" : "+"}${Math.abs(seconds)}`;
  }

  attempt(command: string, options: RunOptions = {}) {
    const env = { ...this.env, ...options.env };
    return runCli(command.split(" "), { ...options, cwd: this.scratch.path, env });
  }

  /** The standard output of a command that must succeed. */
  run(command: string, options?: RunOptions): Promise<string> {
    return outputOf(this.attempt(command, options));
  }

  /** Starts a server or an agent. `end` fails if it logged an error. */
  async start(flags: string) {
    const listen = flags.includes("--roles db") ? "" : ` --listen 127.0.0.1:${this.port}`;
    const args = `start ${flags}${listen}`.split(" ");
    const running = startCli(args, { cwd: this.scratch.path, env: this.env });
    this.scratch.tie(running.child);
    await running.waitFor(/is ready/);
    const end = async () => {
      const { status, stderr } = await running.stop();
      expect([status, errorLines(stderr)]).toEqual([0, []]);
    };
    return Object.assign(running, { end });
  }

  /** For one test, a server in the folder `restored`. */
  async startOnBackup(): Promise<void> {
    await this.run("restore backup.json --data-dir restored");
    onTestFinished((await this.start("--data-dir restored")).end);
  }

  /** For one test, a server in the folder `member`. */
  async startOnSharedDatabase(): Promise<void> {
    const state = await startPostgres();
    onTestFinished(() => state.stop());
    const client = new pg.Client(urlOf(state));
    await client.connect();
    await client.query(await readFile(this.at("shared.sql"), "utf8")).finally(() => client.end());
    await this.write("shared.yaml", sharing(state).config);
    onTestFinished((await this.start("--data-dir member -c shared.yaml")).end);
  }

  write(name: string, config: object): Promise<void> {
    return writeFile(this.at(name), JSON.stringify(config));
  }

  /** A later release may say more, but not less. */
  async expectAnswers(answers: object, flags = ""): Promise<void> {
    const moved = JSON.stringify(answers).replaceAll(`:${this.manifest.port}"`, `:${this.port}"`);
    const now = await ask(Object.keys(answers), (args) => this.run(flags + args.join(" ")));
    expect(now).toMatchObject(JSON.parse(moved));
  }

  private async moveToPort(folder: string): Promise<void> {
    await replaceIn(folder, new RegExp(`(?<=[:_=])${this.manifest.port}\\b`, "g"), `${this.port}`);
    for (const name of await readdir(folder, { recursive: true })) {
      if (basename(name) !== `127.0.0.1_${this.manifest.port}`) continue;
      await rename(join(folder, name), join(folder, dirname(name), `127.0.0.1_${this.port}`));
    }
  }
}
