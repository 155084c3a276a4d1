import type { Command } from "commander";
import type { PermissionsResponse } from "../../contract/provision.js";
import { examples } from "../flags.js";
import { print, printAs, printFields, printTable } from "../output.js";
import {
  ask,
  formatPermissions,
  noteWarnings,
  objectName,
  question,
  type QuestionFlags,
} from "./common.js";

export function registerPermissions(db: Command): void {
  question(db, "permissions", "show what a person would be granted, and why")
    .requiredOption("--user <name>", "the person")
    .addHelpText("after", examples("postern db permissions orders --user alice"))
    .action(async (name: string, flags: QuestionFlags & { user: string }, command: Command) => {
      const answer = await ask<PermissionsResponse>(command, name, "permissions", {
        user: flags.user,
      });
      await printAs(flags.format, answer, () => printPermissions(answer));
    });
}

async function printPermissions(answer: PermissionsResponse): Promise<void> {
  printFields([
    ["Account", `${answer.account} (${answer.mode})`],
    ["Database roles", answer.db_roles.join(", ")],
  ]);
  print("");
  const rows = answer.objects.map((object) => [
    object.db_name,
    object.kind,
    objectName(object),
    formatPermissions(object.permissions),
    formatPermissions(object.withheld),
    object.reasons.join("; "),
  ]);
  if (rows.length === 0) print("No object permissions.");
  else await printTable(["Database", "Kind", "Object", "Granted", "Withheld", "Why"], rows);
  noteWarnings(answer.warnings);
}
