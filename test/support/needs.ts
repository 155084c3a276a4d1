import { describe, it } from "vitest";
import { findProgram, type Need } from "./programs.js";

/** `describe`, for tests that need programs that npm does not install. */
export function describeWith(needs: Need | Need[], title: string, body: () => void): void {
  const missing = [needs].flat().filter((need) => findProgram(need) === undefined);
  if (missing.length === 0) {
    describe(title, body);
    return;
  }
  const reason = `not installed: ${missing.join(", ")}`;
  if (process.env.POSTERN_TEST_NO_SKIPS === "1") {
    it(title, () => {
      throw new Error(`${reason}, and POSTERN_TEST_NO_SKIPS=1 forbids skipping`);
    });
    return;
  }
  process.stderr.write(`SKIPPED "${title}" (${reason})\n`);
  describe.skip(`${title} (${reason})`, body);
}
