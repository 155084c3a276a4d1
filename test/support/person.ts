import { join } from "node:path";
import { outputOf, runCli, startCli, type Running, type RunOptions } from "./cli.js";

export const PASSWORD = "a password for tests only";

/** Someone at their own computer: the built CLI, with a home folder of its own. */
export class Person {
  readonly env: Record<string, string>;

  constructor(
    readonly name: string,
    readonly home: string,
    private readonly cluster: { proxy: string; caFile: string },
  ) {
    this.env = { HOME: home, POSTERN_HOME: join(home, ".postern") };
  }

  run(args: string[], options: RunOptions = {}) {
    return runCli(args, { ...options, env: { ...this.env, ...options.env } });
  }

  start(args: string[], options: RunOptions = {}): Running {
    return startCli(args, { ...options, env: { ...this.env, ...options.env } });
  }

  /** The standard output of a command that must succeed. */
  cli(...args: string[]): Promise<string> {
    return outputOf(this.run(args));
  }

  async login(...flags: string[]): Promise<this> {
    const { proxy, caFile } = this.cluster;
    const args = ["--proxy", proxy, "--user", this.name, "--ca-file", caFile, "--password-stdin"];
    await outputOf(this.run(["login", ...args, ...flags], { input: PASSWORD }));
    return this;
  }

  /** Starts `proxy db --tunnel` with these arguments. The caller stops it. */
  async tunnel(...args: string[]): Promise<Running & { port: number }> {
    const tunnel = this.start(["proxy", "db", "--tunnel", ...args]);
    const [, port] = await tunnel.waitFor(/127\.0\.0\.1:(\d+)\D/);
    return Object.assign(tunnel, { port: Number(port) });
  }
}
