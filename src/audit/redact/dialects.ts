import { scan } from "../../sql/tokens.js";
import type { ScannedSql } from "./literals.js";

/**
 * Where the text begins to read differently under the other `standard_conforming_strings`, if it
 * could run under that one. A pipeline or a function can change the setting before the proxy hears
 * of it, and what then looks like the inside of a password would run as a statement.
 */
export function disputedFrom({ sql, dialect, budget }: ScannedSql): number {
  if (!sql.includes("\\")) return Infinity;
  const ours = scan(sql, dialect);
  let from = Infinity;
  // An allowance of its own: the scan for secrets may have spent all of the budget.
  let left = budget.left + 1_000_000;
  for (const token of scan(sql, { standardStrings: !dialect.standardStrings })) {
    if (--left < 0) return Math.min(from, token.start);
    if (token.unterminated) return Infinity;
    if (from === Infinity && ours.next().value?.end !== token.end) from = token.start;
  }
  return from;
}
