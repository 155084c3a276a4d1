import { join } from "node:path";
import { openAuditService, type AuditService } from "../../src/audit/service.js";
import { checkResource } from "../../src/resources/parse.js";
import { Registry } from "../../src/store/registry.js";
import { openSqliteStore } from "../../src/store/sqlite.js";
import type { Store } from "../../src/store/store.js";
import { checkEvents, findEvents, type Event } from "./audit-files.js";
import { MemoryLog } from "./logs.js";
import { setResources } from "./registry.js";
import { scratchFolder } from "./scratch.js";

/** A real store, registry and audit log with no server, for the tests of one part. */
export class Parts {
  dataDir!: string;
  store!: Store;
  registry!: Registry;
  audit: AuditService | undefined;
  readonly logged = new MemoryLog();

  async start(auditConfig?: object): Promise<this> {
    this.dataDir = await scratchFolder();
    this.store = await openSqliteStore(join(this.dataDir, "store.db"));
    this.registry = await Registry.open(this.store, { fixed: [], logger: this.logged.logger });
    if (auditConfig) this.configureAudit(auditConfig);
    await this.openAudit();
    return this;
  }

  /** Creates or replaces resources. */
  async create(...resources: object[]): Promise<void> {
    const put = resources.map((each) => checkResource(JSON.parse(JSON.stringify(each))));
    await setResources(this, { put });
  }

  /** As the config file does. */
  configureAudit(spec: object): void {
    const setting = checkResource({ kind: "audit_config", spec }, { fromConfigFile: true });
    this.registry.setFixed([setting]);
  }

  async openAudit(): Promise<void> {
    this.audit = await openAuditService({
      dataDir: this.dataDir,
      clusterName: "example",
      serverId: "server-1",
      records: this.store,
      settings: this.registry,
      logger: this.logged.logger,
    });
  }

  async closeAudit(): Promise<void> {
    await this.audit?.close();
    this.audit = undefined;
  }

  /** The events so far that have all these values, oldest first. */
  async events(having: Event = {}): Promise<Event[]> {
    await new Promise((done) => this.audit.log.whenWritten(done));
    return findEvents(this.dataDir, having);
  }

  async stop({ checkSchema = true } = {}): Promise<void> {
    await this.closeAudit();
    await this.store.close();
    if (checkSchema) await checkEvents(this.dataDir);
  }
}
