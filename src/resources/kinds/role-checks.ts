import type { Report } from "../fields.js";
import type { Static } from "@sinclair/typebox";
import type { conditionFields } from "./role-conditions.js";

export type Side = "allow" | "deny";

export function checkConditions(
  conditions: Static<typeof conditionFields>,
  side: Side,
  report: Report,
): void {
  if (side === "allow" && conditions.db_roles?.includes("*") === true) {
    report(["db_roles"], "* is valid only in deny", "Name each database role.");
  }
}
