import type { Command } from "commander";
import { registerPlay } from "./play.js";
import { registerRecordings } from "./recordings.js";
import { registerSearch } from "./search.js";
import { registerSessions } from "./sessions.js";
import { registerStatus } from "./status.js";
import { registerTail } from "./tail.js";
import { registerVerify } from "./verify.js";

export function registerAuditCommands(program: Command): void {
  const audit = program.command("audit").description("Search, follow and verify the audit log");
  registerSearch(audit);
  registerTail(audit);
  registerVerify(audit);
  registerStatus(audit);
  registerRecordings(program);
  registerSessions(program);
  registerPlay(program);
}
