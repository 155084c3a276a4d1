import type { Command } from "commander";
import { printable } from "../../common/printable.js";
import type { CheckResponse } from "../../contract/provision.js";
import { examples } from "../flags.js";
import { print, printAs } from "../output.js";
import { ask, question, type QuestionFlags } from "./common.js";

const COLUMN = 9;

export function registerCheck(db: Command): void {
  question(db, "check", "test network, TLS, login and the admin user's rights")
    .addHelpText("after", examples("postern db check orders"))
    .action(async (name: string, { format }: QuestionFlags, command: Command) => {
      const answer = await ask<CheckResponse>(command, name, "check");
      await printAs(format, answer, () => printFindings(answer));
      if (!answer.ok) process.exitCode = 1;
    });
}

function printFindings({ findings }: CheckResponse): void {
  for (const { status, check, message, fix } of findings) {
    print(status.padEnd(COLUMN) + check.padEnd(COLUMN) + printable(message));
    for (const line of fix?.split("\n") ?? []) print(" ".repeat(2 * COLUMN) + line);
  }
}
