import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { listLogFiles } from "../../src/audit/log/files.js";
import { loadTrust } from "../../src/audit/records.js";
import { openAuditService, type AuditService } from "../../src/audit/service.js";
import { verifyLog } from "../../src/audit/verify/verify.js";
import { checkResource } from "../../src/resources/parse.js";
import { viewOf } from "../../src/resources/view.js";
import { openSqliteStore } from "../../src/store/sqlite.js";
import type { Store } from "../../src/store/store.js";
import { checkEvents } from "../support/audit-files.js";

/** The audit service alone, on a real store and real files. */
export class Harness {
  readonly folder: string;
  service: AuditService | undefined;
  readonly logged: { level: number; msg: string }[] = [];
  private view = viewOf([]);
  private listener = () => {};

  private constructor(
    readonly dataDir: string,
    readonly store: Store,
  ) {
    this.folder = join(dataDir, "audit");
  }

  static async make(spec: object = {}): Promise<Harness> {
    const dataDir = await mkdtemp(join(tmpdir(), "postern-audit-"));
    const harness = new Harness(dataDir, await openSqliteStore(join(dataDir, "store.db")));
    harness.configure(spec);
    await harness.open();
    return harness;
  }

  configure(spec: object): void {
    this.view = viewOf([checkResource({ kind: "audit_config", spec }, { fromConfigFile: true })]);
    this.listener();
  }

  async open(): Promise<void> {
    this.service = await openAuditService({
      dataDir: this.dataDir,
      clusterName: "example",
      serverId: "server-1",
      records: this.store,
      settings: {
        setting: (kind) => this.view.setting(kind),
        onChange: (listener) => ((this.listener = listener), () => (this.listener = () => {})),
      },
      logger: pino({}, { write: (line) => this.logged.push(JSON.parse(line)) }),
    });
  }

  async close(): Promise<void> {
    await this.service?.close();
    this.service = undefined;
  }

  async remove({ checkSchema = true } = {}): Promise<void> {
    await this.close();
    await this.store.close();
    if (checkSchema) await checkEvents(this.dataDir);
    await rm(this.dataDir, { recursive: true });
  }

  session(user = "alice", service = "main") {
    return this.service.log.session({
      sid: crypto.randomUUID(),
      user,
      db_service: service,
      db_uri: "db.example.com:5432",
      db_name: "shop",
      db_user: "reader",
    });
  }

  /** Records these statements in a signed block of their own. */
  async block(...statements: string[]): Promise<void> {
    const recorder = this.session();
    for (const statement of statements) recorder.query(statement);
    await this.service.seal();
  }

  files(): Promise<string[]> {
    return listLogFiles(this.folder);
  }

  async text(): Promise<string> {
    const read = (name) => readFile(join(this.folder, name), "utf8");
    return (await Promise.all((await this.files()).map(read))).join("");
  }

  async verify(fromFile?: string) {
    return verifyLog(this, { ...(await loadTrust(this.store)), fromFile });
  }

  /** Each problem as `FILE NUMBER:LINE message`. */
  async problems(): Promise<string[]> {
    const { problems } = await this.verify();
    return problems.map(({ file, line, message }) => `${parseInt(file)}:${line ?? ""} ${message}`);
  }
}
