// No disk here can be made to fail a sync, so the system call is stood in for.
import { expect, test, vi } from "vitest";
import { LogWriter } from "../../src/audit/log/writer.js";
import { MemoryLog } from "../support/logs.js";

test("after a failed sync, statements are refused, and nobody is told that nothing was lost", async () => {
  const { logger, lines } = new MemoryLog();
  const chain = { rotateIfDue() {}, sealIfFull() {}, sealIfAny() {} };
  const sync = vi.fn().mockRejectedValueOnce(Object.assign(new Error(), { code: "EIO" }));
  const writer = new LogWriter(chain, { drain() {}, sync }, logger);

  await expect(writer.checkpoint()).rejects.toThrow("EIO");
  expect(writer.failure()).toMatchObject({ code: "audit_unavailable" });
  await writer.checkpoint();
  expect(writer.failure()).toBeUndefined();
  expect(lines.at(-1).msg).toMatch(/may have lost events.*audit verify/);
});
