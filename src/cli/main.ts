#!/usr/bin/env node
import { codeOf } from "../common/errors.js";
import { reportFailure } from "./lib/failure.js";
import { createProgram } from "./program.js";
import { HandOver, handOverIfDue } from "./updates/hand-over.js";

const program = createProgram();

// A listing ends when its reader has had enough, as `head` does. A server must live on, and says so
// by adding a listener of its own.
process.stdout.on("error", (error) => {
  if (process.stdout.listenerCount("error") > 1) return;
  process.exit(codeOf(error) === "EPIPE" ? undefined : reportFailure(error));
});
process.stderr.on("error", () => {
  // There is nowhere left to report it.
});

try {
  await handOverIfDue(program);
  await program.parseAsync();
} catch (error) {
  if (error instanceof HandOver) await error.run();
  else process.exitCode = reportFailure(error);
}
