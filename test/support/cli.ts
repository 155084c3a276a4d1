import { spawn, type ChildProcessWithoutNullStreams } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { packagePath } from "../../src/common/package.js";
import { shellWord } from "../../src/common/shell-word.js";

/** The built CLI. Run `npm run build` after changing the source. */
export const CLI = packagePath("dist/cli/main.js");

const LONGEST_WAIT = 60_000;

export interface RunOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** Standard input. `run` closes it after this; `start` leaves it open if there is none. */
  input?: string | Uint8Array;
}

export interface Outcome {
  /** Null if a signal ended the program. */
  status: number | null;
  stdout: string;
  stderr: string;
}

type Probe<T> = () => T | undefined | Promise<T | undefined>;

/** Waits until `probe` gives a value. */
export async function until<T>(probe: Probe<T>, what: () => string, isHopeless = () => false) {
  const deadline = Date.now() + LONGEST_WAIT;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 100)) {
    const isLastTry = isHopeless() || Date.now() > deadline;
    const value = await probe();
    if (value !== undefined) return value;
    if (isLastTry) throw new Error(`waited in vain for ${what()}`);
    await sleep(pause);
  }
}

/** A program in the background, with all that it has printed so far. */
export class Running {
  stdout = "";
  stderr = "";
  readonly child: ChildProcessWithoutNullStreams;
  readonly finished: Promise<Outcome>;
  private ended = false;

  constructor(program: string, args: string[], { env, cwd, input }: RunOptions = {}) {
    this.child = spawn(program, args, { cwd, env: { ...neutralEnvironment(), ...env } });
    this.child.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.child.stderr.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    this.child.stdin.on("error", () => {
      // The program may end without reading its input.
    });
    if (input !== undefined) this.child.stdin.end(input);
    this.finished = new Promise((resolve, reject) => {
      this.child.on("error", reject).on("close", (status) => {
        this.ended = true;
        resolve({ status, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  /** Waits until `probe` gives a value, and fails with the output if the program ends first. */
  until<T>(what: string, probe: Probe<T>): Promise<T> {
    return until(
      probe,
      () => `${what}:\n${this.stdout}${this.stderr}`,
      () => this.ended,
    );
  }

  /** Waits for the pattern on standard output or standard error. */
  waitFor(pattern: RegExp): Promise<RegExpExecArray> {
    return this.until(
      String(pattern),
      () => pattern.exec(this.stdout) ?? pattern.exec(this.stderr) ?? undefined,
    );
  }

  /** Presses keys, for a program started by `inTerminal`. Enter is "\r". */
  type(keys: string): void {
    this.child.stdin.write(keys);
  }

  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<Outcome> {
    this.child.kill(signal);
    return this.finished;
  }
}

/** Runs any program to its end. */
export function runProgram(program: string, args: string[], options?: RunOptions) {
  return new Running(program, args, { ...options, input: options?.input ?? "" }).finished;
}

export function runCli(args: string[], options?: RunOptions): Promise<Outcome> {
  return runProgram(process.execPath, [CLI, ...args], options);
}

export function startCli(args: string[], options?: RunOptions): Running {
  return new Running(process.execPath, [CLI, ...args], options);
}

/** Starts the CLI on a pseudo-terminal. Needs `describeWith("script")`, from util-linux. */
export function inTerminal(args: string[], options?: RunOptions): Running {
  return shellInTerminal(
    `exec ${[process.execPath, CLI, ...args].map(shellWord).join(" ")}`,
    options,
  );
}

export function shellInTerminal(commands: string, options?: RunOptions): Running {
  const env = { SHELL: "/bin/sh", TERM: "xterm", ...options?.env };
  const args = ["-qefc", `set -e; stty cols 120 rows 40; ${commands}`, "/dev/null"];
  return new Running("script", args, { ...options, env });
}

/** The standard output of a run that must succeed. */
export async function outputOf(run: Promise<Outcome>): Promise<string> {
  const { status, stdout, stderr } = await run;
  if (status !== 0) throw new Error(`exit status ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** Keeps the developer's own login, service file, psqlrc and CAs out of reach. */
function neutralEnvironment(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(
    ([name]) => !/^(PG|PSQL|POSTERN_|NODE_EXTRA_CA_CERTS)/.test(name),
  );
  return { ...Object.fromEntries(kept), HOME: "/dev/null", PSQLRC: "/dev/null" };
}
