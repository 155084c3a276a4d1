import { spawn, type ChildProcess } from "node:child_process";
import { SECOND } from "../../common/duration.js";
import { errorFrom } from "../../contract/answer.js";
import { BrokenRelease } from "../../updates/fetched-releases.js";
import { SUPERVISED, type RunnerNews, type SupervisorOrder } from "./orders.js";
import type { RunnerFailure, Runner } from "./runner.js";

/** Beyond its grace, before it is taken to hang. */
const TIME_TO_EXIT = 5 * SECOND;

/** A fetched release, running as a child process. */
export class ReleaseProcess implements Runner {
  readonly ready: Promise<void>;
  readonly failed: Promise<RunnerFailure>;
  private readonly child: ChildProcess;
  /** Says how. */
  private readonly exited: Promise<string>;
  private isStopping = false;

  constructor(
    readonly version: string,
    path: string,
    start: SupervisorOrder & { type: "start" },
  ) {
    const child = spawn(process.execPath, [path, "start", "--roles", "db"], {
      env: { ...process.env, [SUPERVISED]: "1", POSTERN_TOOLS_VERSION: "off" },
      stdio: ["ignore", "inherit", "inherit", "ipc"],
    });
    this.child = child;
    this.exited = new Promise((resolve) => {
      child.on("error", ({ message }) => resolve(`could not be started (${message})`));
      child.on("close", (status, signal) =>
        resolve(`ended with ${signal ?? `status ${status ?? 0}`}`),
      );
    });
    this.ready = new Promise((resolve) => {
      child.on("message", (news: RunnerNews) => news.type === "ready" && resolve());
    });
    this.failed = new Promise((resolve) => {
      child.on("message", (news: RunnerNews) => {
        if (news.type === "dismissed") resolve({ error: errorFrom(news.error), isCrash: false });
      });
      void this.exited.then((how) => {
        if (!this.isStopping) resolve({ error: new BrokenRelease(version, how), isCrash: true });
      });
    });
    this.send(start);
  }

  async stop(graceMs: number): Promise<void> {
    this.isStopping = true;
    this.send({ type: "stop", graceMs });
    const limit = Math.min(graceMs + TIME_TO_EXIT, 2 ** 31 - 1);
    const timer = setTimeout(() => this.child.kill("SIGKILL"), limit);
    await this.exited;
    clearTimeout(timer);
  }

  reload(): Promise<void> {
    this.send({ type: "reload" });
    return Promise.resolve();
  }

  announce(): void {
    this.send({ type: "announce" });
  }

  private send(order: SupervisorOrder): void {
    if (!this.child.connected) return;
    this.child.send(order, () => {
      // If it has just ended, `failed` says so.
    });
  }
}
