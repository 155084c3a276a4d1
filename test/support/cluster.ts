// Imports nothing from vitest, so that benchmarks can use it.
import { tmpdir } from "node:os";
import { makeScratchFolder, type ScratchFolder } from "../../src/demo/scratch-folder.js";
import type { TestApi } from "./api.js";
import { BaseCluster, type BaseOptions } from "./base-cluster.js";
import { Running, startCli } from "./cli.js";
import { freePort, whenReady } from "./server-process.js";

export interface ClusterOptions extends BaseOptions {
  /** The server's environment. */
  env?: Record<string, string>;
  /** Another release's CLI, to run the server from. */
  release?: string;
}

/** The built CLI's server, in a process of its own. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const scratch = await makeScratchFolder(tmpdir(), "postern-test-");
  const cluster = new Cluster(scratch, await freePort(), options.env);
  cluster.release = options.release;
  return cluster.setUp(options);
}

export class Cluster extends BaseCluster {
  server!: Running;
  /** It counts from the next start. */
  release?: string;
  private earlierLog = "";

  constructor(
    private readonly scratch: ScratchFolder,
    port: number,
    private readonly env?: Record<string, string>,
  ) {
    super(scratch.path);
    this.port = port;
  }

  log(): string {
    return this.earlierLog + this.server.stderr;
  }

  /** Starts the server on its folder and port: at first, and after `kill` or `server.stop()`. */
  async start(): Promise<void> {
    if (this.server) this.earlierLog += this.server.stderr;
    const env = { ...this.env, POSTERN_DATA_DIR: this.dataDir };
    const args = ["start", "-c", this.configFile, "--listen", this.proxy];
    this.server = this.release
      ? new Running(process.execPath, [this.release, ...args], { env })
      : startCli(args, { env });
    this.scratch.tie(this.server.child);
    await this.refresh();
  }

  async restart(): Promise<void> {
    await this.server.stop();
    await this.start();
  }

  async kill(): Promise<void> {
    await this.server.stop("SIGKILL");
  }

  /** Fails on a crash, an unexpected error in the log, or an event that breaks the schema. */
  async stop({ checkSchema = true } = {}): Promise<void> {
    try {
      const stopping = this.server.stop();
      // With the databases gone, no forgotten session keeps the server draining.
      const impatience = setTimeout(() => this.databases.forEach((each) => each.shutDown()), 2000);
      const { status } = await stopping.finally(() => clearTimeout(impatience));
      if (status) throw new Error(`the server ended with status ${status}:\n${this.log()}`);
      await this.checkRecords(checkSchema);
    } finally {
      await Promise.all(this.databases.map((each) => each.stop()));
      await this.scratch.remove();
    }
  }

  protected administrator(): Promise<TestApi> {
    return whenReady(this.server, this.dataDir, this.port);
  }
}
