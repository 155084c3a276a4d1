import { scryptSync } from "node:crypto";
import { checkResource } from "../../src/resources/parse.js";
import { startServer, type RunningServer } from "../../src/server/start.js";
import { transact } from "../../src/store/transaction.js";
import type { TestApi } from "./api.js";
import { BaseCluster, type BaseOptions } from "./base-cluster.js";
import { MemoryLog, READY } from "./logs.js";
import { PASSWORD } from "./person.js";
import { setResources } from "./registry.js";
import { user } from "./resources.js";
import { scratchFolder } from "./scratch.js";
import { administratorOf } from "./server-process.js";

// A hash states its own cost. The usual one takes a third of a second at each login.
const cost = { N: 16, r: 8, p: 1 };
const CHEAP_HASH = {
  algorithm: "scrypt",
  cost,
  salt: "",
  key: scryptSync(PASSWORD, "", 32, cost).toString("base64"),
} as const;

/** A whole server in the test's own process: quick to start, and its clock can be moved. */
export async function startInProcess(options: BaseOptions & { demo?: boolean } = {}) {
  return new InProcess(await scratchFolder(), options.demo).setUp(options);
}

export class InProcess extends BaseCluster {
  server!: RunningServer;
  readonly logged = new MemoryLog();

  constructor(
    folder: string,
    private readonly demo = false,
  ) {
    super(folder);
  }

  get parts() {
    return this.server.parts;
  }

  async start(): Promise<void> {
    const { dataDir, configFile, demo } = this;
    const { logger } = this.logged;
    this.server = await startServer({ dataDir, configFile, listen: "127.0.0.1:0", logger, demo });
    // As `postern start` does. It shows that the server's own logger leads to `log()`.
    this.parts.logger.info(READY);
    this.port = this.server.address.port;
    await this.refresh();
  }

  log(): string {
    return this.logged.text();
  }

  /** Puts resources straight into the registry, also those that only the server itself may write. */
  async plant(...resources: object[]): Promise<void> {
    const put = resources.map((each) => checkResource(each));
    await setResources(this.parts, { put });
  }

  /** Adds a user whose password is `PASSWORD`. */
  async addWithPassword(name: string, roles: string[] = []): Promise<void> {
    await this.create(user(name, roles));
    await this.setPassword(name);
  }

  async reconfigure(config: object): Promise<void> {
    await this.configure(config);
    await this.server.reload();
  }

  async stop(): Promise<void> {
    await this.server.stop(0);
    await Promise.all(this.databases.map((each) => each.stop()));
    await this.checkRecords();
  }

  protected override async resetPassword(name: string): Promise<void> {
    await super.resetPassword(name, {});
    await this.setPassword(name);
  }

  private setPassword(name: string): Promise<void> {
    const { store, passwords, registry } = this.parts;
    return transact(store, (each) => passwords.set(each, registry.get("user", name)!, CHEAP_HASH));
  }

  protected administrator(): Promise<TestApi> {
    return administratorOf(this.dataDir, this.port);
  }
}
