import type { Command } from "commander";
import { groupBy } from "../../common/group-by.js";
import type { ObjectsResponse } from "../../contract/provision.js";
import { examples } from "../flags.js";
import { note, printAs, printTable } from "../output.js";
import { ask, noteWarnings, objectName, question, type QuestionFlags } from "./common.js";

export function registerObjects(db: Command): void {
  question(db, "objects", "list imported objects, their labels and the rule that set each")
    .addHelpText("after", examples("postern db objects orders --db-name shop"))
    .action(async (name: string, { format }: QuestionFlags, command: Command) => {
      const answer = await ask<ObjectsResponse>(command, name, "objects");
      await printAs(format, answer, () => printObjects(answer));
    });
}

async function printObjects({ fetched, objects, warnings }: ObjectsResponse): Promise<void> {
  const rows = objects.flatMap((object) =>
    [...groupBy(object.labels, (label) => label.rule)].map(([rule, labels]) => [
      object.db_name,
      object.kind,
      objectName(object),
      rule,
      labels.map(({ key, value }) => `${key}=${value}`).join(","),
    ]),
  );
  await printTable(["Database", "Kind", "Object", "Rule", "Labels"], rows);
  const columns = objects.filter((object) => object.kind === "column").length;
  note(`Imported ${objects.length - columns} of ${fetched} objects. Labelled columns: ${columns}.`);
  noteWarnings(warnings);
}
