import { mkdir, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { CLI, Running, shellInTerminal, startCli } from "../support/cli.js";
import { codeFor } from "../support/mfa-devices.js";
import { startPostgres } from "../support/postgres.js";
import { programPath } from "../support/programs.js";
import { freePort } from "../support/server-process.js";
import { compare, NAME } from "./shown.js";

const PORT = /(?<=:|port[ =]|port: |-p )(30\d\d|154\d\d|5432)\b/gi;
const PERIOD = 30_000;

export interface Result {
  readonly status: number | null;
  readonly output: string;
}

async function endOf(running: Running) {
  await running.until("its end", () => running.child.exitCode ?? undefined);
  return running.finished;
}

/** Someone who types a page into bash, in an empty folder and with an empty home. */
export class Reader {
  readonly values: Record<string, string> = {};
  private readonly env: Record<string, string> = {
    PAGER: "cat",
    TZ: "UTC",
    npm_config_update_notifier: "false",
  };
  /** From the port on the page to the real one. */
  private readonly ports = new Map<string, string>();
  private readonly jobs: { job: Running; seen: number }[] = [];
  private readonly cleanUps: (() => Promise<unknown>)[] = [];
  private readonly usedPeriods = new Map<string, number>();
  private folder: string;

  async start(needs: string[]): Promise<void> {
    const scratch = await makeScratchFolder(tmpdir(), "postern-manual-");
    this.cleanUps.push(() => scratch.remove());
    this.folder = scratch.path;
    const [bin, home] = ["bin", "home"].map((name) => join(this.folder, name));
    await Promise.all([mkdir(bin), mkdir(home), writeFile(join(this.folder, "state"), "")]);
    await symlink(CLI, join(bin, "postern"));
    const programs = [process.execPath, programPath("psql")].map(dirname);
    Object.assign(this.env, { HOME: home, PATH: [bin, ...programs, process.env.PATH].join(":") });

    for (const need of needs) {
      if (need === "demo") await this.startDemo();
      else if (need === "postgres") await this.startPostgres();
      else if (need !== "nothing") throw new Error(`a page cannot start from "${need}"`);
    }
  }

  async stop(): Promise<void> {
    for (const cleanUp of this.cleanUps.reverse()) await cleanUp();
  }

  async write(file: string, text: string): Promise<void> {
    const script = `mkdir -p "$(dirname ${file})" && cat > ${file}`;
    const { status, stdout } = await this.bash(script, await this.fill(text)).finished;
    if (status !== 0) throw new Error(stdout);
  }

  /** `answers` are pairs of a prompt and what to type at it. */
  async run(command: string, shown: string, answers: string[][] = []): Promise<Result> {
    const script = await this.fill(command);
    const [, verb, number] = /^(kill|wait) %(\d+)$/.exec(script) ?? [];
    if (verb) return this.endJob(verb, Number(number));
    if (/[^&]&$/.test(script)) return this.startJob(script.slice(0, -1), shown);

    // Variables, functions and the folder outlast the command, as they do in one shell.
    const keep = `{ export -p; declare -f; printf "cd %q\\n" "$PWD"; } > ${this.folder}/state`;
    const kept = `trap '${keep}' EXIT; set -a\n${script}`;
    const running = answers.length > 0 ? await this.converse(kept, answers) : this.bash(kept);
    const { status, stdout } = await endOf(running);
    return { status, output: this.asOnPage(stdout) };
  }

  private async startDemo(): Promise<void> {
    const demo = startCli(["demo"], { env: this.env });
    this.cleanUps.push(() => demo.stop());
    await demo.waitFor(/as it happens/);
    const printed = (pattern: RegExp) => pattern.exec(demo.stdout)[1];
    const folder = printed(/(\S+)\/admin db who/);
    this.env.PATH = `${folder}:${this.env.PATH}`;
    Object.assign(this.env, { DEMO: folder, POSTERN_DATA_DIR: join(folder, "data") });
    this.values.PASSWORD = printed(/password is (\w+)/);
    this.values.REQUEST = printed(/--approve (\S+)/);
    this.ports.set("3080", printed(/http:\/\/[\w.]+:(\d+)/));
    this.ports.set("15432", printed(/alice@[\w.]+:(\d+)/));
    this.ports.set("15433", printed(/bob@[\w.]+:(\d+)/));
  }

  private async startPostgres(): Promise<void> {
    const postgres = await startPostgres();
    this.cleanUps.push(() => postgres.stop());
    const [{ data_directory }] = await postgres.sql("SHOW data_directory");
    const PGPORT = String(postgres.port);
    Object.assign(this.env, { PGHOST: dirname(data_directory), PGPORT, PGUSER: "postgres" });
    this.ports.set("5432", PGPORT);
  }

  private bash(script: string, input = ""): Running {
    const options = { cwd: this.env.HOME, env: this.env, input };
    const args = ["-c", `exec 2>&1; . ${this.folder}/state; set -o pipefail; ${script}`];
    return this.track(new Running("bash", ["--norc", ...args], options));
  }

  private track(running: Running): Running {
    this.cleanUps.push(() => running.stop());
    return running;
  }

  private async converse(script: string, answers: string[][]): Promise<Running> {
    const env = { ...this.env, SCRIPT: `. ${this.folder}/state; unset SCRIPT; ${script}` };
    const terminal = this.track(shellInTerminal('bash -c "$SCRIPT"', { cwd: env.HOME, env }));
    let seen = 0;
    for (const [prompt, answer] of answers) {
      const isAsked = () => terminal.stdout.includes(prompt, seen) || undefined;
      await terminal.until(`the prompt "${prompt}"`, isAsked);
      seen = terminal.stdout.length;
      const secret = /Secret: (\w+)/.exec(terminal.stdout);
      if (secret) this.values.SECRET = secret[1];
      terminal.type(`${await this.fill(answer)}\r`);
    }
    return terminal;
  }

  private async startJob(script: string, shown: string): Promise<Result> {
    // In a process group of its own, so that a whole pipeline can be ended.
    const job = this.bash(`set -m; {\n${script}\n} & set +m; trap 'kill -- -$!' TERM; wait $!`);
    await job.until(shown, () => compare(shown, this.asOnPage(job.stdout)));
    this.jobs.push({ job, seen: job.stdout.length });
    return { status: 0, output: this.asOnPage(job.stdout) };
  }

  private async endJob(verb: string, number: number): Promise<Result> {
    const { job, seen } = this.jobs[number - 1];
    if (verb === "kill") job.child.kill();
    const { stdout } = await endOf(job);
    // Like bash, give the highest numbers out again.
    this.jobs[number - 1] = undefined;
    while (this.jobs.length > 0 && this.jobs.at(-1) === undefined) this.jobs.pop();
    return { status: 0, output: verb === "kill" ? "" : this.asOnPage(stdout.slice(seen)) };
  }

  private async fill(text: string): Promise<string> {
    for (const [port] of text.matchAll(PORT)) {
      if (!this.ports.has(port)) this.ports.set(port, String(await freePort()));
    }
    if (text.includes("<CODE>")) this.values.CODE = await this.nextCode(this.values.SECRET);
    return text
      .replace(PORT, (port) => this.ports.get(port))
      .replace(NAME, (whole, name) => this.values[name] ?? whole);
  }

  private asOnPage(output: string): string {
    const onPage = new Map(Array.from(this.ports, ([page, real]) => [real, page]));
    return stripVTControlCharacters(output).replace(
      /(?<![a-z\d])\d{4,5}\b/g,
      (n) => onPage.get(n) ?? n,
    );
  }

  /** A code is good once, and from the period before its own to the one after. */
  private async nextCode(secret: string): Promise<string> {
    const periodAt = (time: number) => Math.floor(time / PERIOD);
    const earliest = periodAt(Date.now() + PERIOD / 3) - 1;
    const period = Math.max(earliest, (this.usedPeriods.get(secret) ?? 0) + 1);
    this.usedPeriods.set(secret, period);
    while (period > periodAt(Date.now()) + 1) await sleep(100);
    return codeFor(secret, period - periodAt(Date.now()));
  }
}
