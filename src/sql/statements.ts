import { scan, STANDARD, type Dialect, type Token } from "./tokens.js";

const LEADING_TOKENS = 4;
const ROUTINE = /^create (?:or replace )?(?:function|procedure)\b/;

export interface Statement {
  /** From the first token that is no comment to just after the semicolon, or the last token. */
  readonly start: number;
  readonly end: number;
  /** Its first few tokens, comments left out. Empty for a lone semicolon. */
  readonly leading: readonly Token[];
  /** False only for the last statement, when no semicolon closes it. */
  readonly terminated: boolean;
}

/** Splits at semicolons outside quotes, comments, parentheses and a routine's `BEGIN ... END`. */
export function* splitStatements(
  sql: string,
  dialect: Dialect = STANDARD,
): Generator<Statement, void> {
  let leading: Token[] = [];
  let isRoutine = false;
  let parentheses = 0;
  let blocks = 0;
  let end = 0;

  for (const token of scan(sql, dialect)) {
    if (token.kind === "comment") continue;
    end = token.end;
    const symbol = token.kind === "symbol" ? sql[token.start] : "";

    if (symbol === ";" && parentheses === 0 && blocks === 0) {
      const start = (leading[0] ?? token).start;
      yield { start, end, leading, terminated: true };
      leading = [];
      continue;
    }
    if (leading.length < LEADING_TOKENS) {
      leading.push(token);
      isRoutine = ROUTINE.test(leading.map((each) => keyword(sql, each)).join(" "));
    }

    if (symbol === "(") parentheses++;
    else if (symbol === ")" && parentheses > 0) parentheses--;
    else if (isRoutine && parentheses === 0) {
      const word = keyword(sql, token);
      if (word === "begin" || (word === "case" && blocks > 0)) blocks++;
      else if (word === "end" && blocks > 0) blocks--;
    }
  }

  if (leading[0] !== undefined) yield { start: leading[0].start, end, leading, terminated: false };
}

/** A word folded as PostgreSQL folds it, which is ASCII only; empty for any other token. */
export function keyword(sql: string, token: Token | undefined): string {
  if (token?.kind !== "word") return "";
  return sql.slice(token.start, token.end).replace(/[A-Z]+/g, (upper) => upper.toLowerCase());
}
