import type { Command } from "commander";
import type { AccessTableResponse, Holder } from "../../contract/provision.js";
import { examples } from "../flags.js";
import { note, printAs, printTable } from "../output.js";
import {
  ask,
  formatPermissions,
  noteWarnings,
  objectName,
  question,
  type QuestionFlags,
} from "./common.js";

export function registerWho(db: Command): void {
  question(db, "who", "show who can read or write a table")
    .requiredOption("--table <name>", "a table or view, as NAME or SCHEMA.NAME")
    .addHelpText("after", examples("postern db who orders --table hr.employees"))
    .action(async (name: string, flags: QuestionFlags & { table: string }, command: Command) => {
      const query = { table: flags.table, limit: 1000 };
      const answer = await ask<AccessTableResponse>(command, name, "access", query);
      await printAs(flags.format, answer, () => printHolders(answer));
    });
}

async function printHolders({ objects, total, warnings }: AccessTableResponse): Promise<void> {
  const rows = objects.flatMap((object) =>
    object.holders.map((holder) => [
      object.db_name,
      objectName(object),
      holder.user,
      wayOf(holder),
      formatPermissions(holder.permissions),
    ]),
  );
  if (rows.length === 0) note("No one reaches it through postern.");
  else await printTable(["Database", "Object", "User", "Through", "Permissions"], rows);
  if (total > objects.length) {
    note(`These are ${objects.length} of ${total} such tables. Name the schema or --db-name.`);
  }
  noteWarnings(warnings);
}

function wayOf({ through, db_user, db_role = "" }: Holder): string {
  if (through === "db_users") return `db_users: ${db_user}`;
  if (through === "db_roles") return `db_roles: ${db_role}`;
  return through === "public" ? "PUBLIC" : through;
}
