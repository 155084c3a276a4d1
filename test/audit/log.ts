import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { listLogFiles } from "../../src/audit/log/files.js";
import { loadTrust } from "../../src/audit/log/records.js";
import { verifyLog } from "../../src/audit/verify/verify.js";
import { Parts } from "../support/parts.js";

export const startLog = (auditConfig: object = {}) => new Log().start(auditConfig);

/** Ways to write and read the audit log's files. */
export class Log extends Parts {
  get folder(): string {
    return join(this.dataDir, "audit");
  }

  session(user = "alice", service = "main") {
    return this.audit.log.session({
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
    await this.audit.seal();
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
