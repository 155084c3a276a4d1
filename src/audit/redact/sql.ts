import { keyword } from "../../sql/statements.js";
import { scan, type Dialect } from "../../sql/tokens.js";
import type { Span } from "./spans.js";

export function findSecrets(sql: string, dialect: Dialect): Span[] {
  if (!/password/i.test(sql)) return [];
  const spans: Span[] = [];
  let previous = "";
  for (const token of scan(sql, dialect)) {
    if (previous === "password" && token.kind === "string") {
      spans.push({ start: sql.indexOf("'", token.start) + 1, end: token.end - 1 });
    }
    previous = keyword(sql, token);
  }
  return spans;
}
