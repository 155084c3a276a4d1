import { STANDARD, type Dialect } from "../sql/tokens.js";
import { findSecrets } from "./redact/sql.js";
import { replaceSpans } from "./redact/spans.js";

/** Replaces each secret by a mark with its length, and leaves all else as it is. */
export function redactSql(sql: string, dialect: Dialect = STANDARD): string {
  return replaceSpans(sql, findSecrets(sql, dialect));
}
