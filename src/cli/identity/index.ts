import type { Command } from "commander";
import { addAuthExport } from "./auth-export.js";
import { addAuthRotate } from "./auth-rotate.js";
import { addAuthSign } from "./auth-sign.js";
import { addLock, addLocks } from "./lock.js";
import { addUsers } from "./users.js";

export function registerIdentityCommands(program: Command): void {
  addUsers(program);
  const auth = program
    .command("auth")
    .description("sign certificates, and export or rotate the CAs");
  addAuthSign(auth);
  addAuthExport(auth);
  addAuthRotate(auth);
  addLock(program);
  addLocks(program);
}
