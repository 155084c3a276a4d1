import { changeText } from "../../contract/access-text.js";
import type { AccessImpact } from "../../contract/holding.js";
import type { ChangeOutcome, ResourceOutcome } from "../../contract/resources.js";
import { note, print, printAs, printTable, warn, type Format } from "../lib/output.js";

/** Prints what a change did, or in a dry run what it would do. */
export async function printOutcome(outcome: ChangeOutcome, format: Format = "text"): Promise<void> {
  await printAs(format, outcome, async () => {
    for (const resource of outcome.resources)
      printResource(resource, outcome.dry_run ? "would be" : "has been");
    if (outcome.dry_run) await printImpact(outcome.access, "No one would gain or lose access.");
  });
  for (const warning of outcome.warnings) warn(warning);
  if (outcome.dry_run) note("Nothing has been changed.");
  else if (outcome.change_id !== undefined)
    note(`To undo this: postern changes revert ${outcome.change_id}`);
}

export function printResource({ kind, name, action, diff }: ResourceOutcome, tense: string): void {
  const done = action === "reset" ? "reset to its defaults" : action;
  print(`${kind} "${name}" ${action === "unchanged" ? "is" : tense} ${done}`);
  if (diff !== undefined) print(diff === "" ? "(only a secret is written)\n" : diff);
}

export async function printImpact(
  impact: AccessImpact | undefined,
  nothing: string,
): Promise<void> {
  if (impact === undefined) {
    note("To see who gains or loses access, you need list and read on user, role and db.");
  } else if (impact.changes.length === 0) {
    print(
      impact.unknown?.length
        ? "Who gains or loses access is not known in full: see the warnings."
        : nothing,
    );
  } else {
    await printTable(
      ["User", "Would", "Database", "Access"],
      impact.changes.map((change) => [
        change.user,
        change.effect === "gain" ? "gain" : "lose",
        change.db_service ?? "-",
        changeText(change),
      ]),
    );
    if (impact.changes.some(({ what }) => /^connect .*\*/.test(what))) {
      print("(* is any name that the person's roles do not mention)");
    }
    if (impact.truncated)
      note(`Only the first ${impact.changes.length} gains and losses are shown.`);
  }
}
