import { keyword } from "../../sql/statements.js";
import type { Token } from "../../sql/tokens.js";
import { Excerpt } from "./excerpt.js";
import { decodeLiteral, isLiteral, type ScannedSql } from "./literals.js";

type Tokens = readonly Token[];
type Quoting = "none" | "literal" | "name";

const QUOTING = new Map<string, Quoting>([
  ["s", "none"],
  ["L", "literal"],
  ["I", "name"],
  ["quote_literal", "literal"],
  ["quote_nullable", "literal"],
  ["quote_ident", "name"],
]);
const SPECIFIER = /%(?:(\d{1,5})\$)?([^])?/g;
const OPENS_QUOTE_OR_COMMENT = /['"$/-]/;
const MAX_CALL_DEPTH = 4;

/**
 * The text that an expression of strings, parameters, `||`, `format`, `concat` and `quote_literal`
 * comes to. Anything else in it is given a stand-in.
 */
export function evaluate(scanned: ScannedSql, tokens: Tokens): Excerpt {
  const evaluator = new Evaluator(scanned);
  evaluator.expression(tokens, 0);
  return evaluator.result;
}

/** Splits at a separator outside parentheses and brackets. */
export function splitAt(sql: string, tokens: Tokens, separator: "," | "||"): Tokens[] {
  const parts: Token[][] = [[]];
  let depth = 0;
  let skipTo = 0;
  for (const token of tokens) {
    const symbol = token.kind === "symbol" ? sql[token.start] : "";
    if (symbol === "(" || symbol === "[") depth++;
    if (symbol === ")" || symbol === "]") depth--;
    if (token.start < skipTo) continue;
    if (depth === 0 && sql.startsWith(separator, token.start)) {
      parts.push([]);
      skipTo = token.start + separator.length;
    } else {
      parts.at(-1)?.push(token);
    }
  }
  return parts;
}

class Evaluator {
  readonly result = new Excerpt();
  /** Nothing so far can have opened a quote or a comment, so a quoted unknown stays one token. */
  private outsideQuotes = true;

  constructor(private readonly scanned: ScannedSql) {}

  expression(tokens: Tokens, depth: number): void {
    for (const operand of splitAt(this.scanned.sql, tokens, "||")) this.operand(operand, depth);
  }

  private operand(tokens: Tokens, depth: number): void {
    const { sql } = this.scanned;
    const [first, opening] = tokens;
    const isCall =
      depth < MAX_CALL_DEPTH &&
      sql[opening?.start ?? -1] === "(" &&
      sql[tokens.at(-1)?.start ?? -1] === ")";
    const name = isCall ? keyword(sql, first) : "";
    const [head = [], ...rest] = isCall ? splitAt(sql, tokens.slice(2, -1), ",") : [];

    if (name === "format") this.format(head, rest, depth + 1);
    else if (name === "concat")
      for (const each of [head, ...rest]) this.expression(each, depth + 1);
    else if (name.startsWith("quote_")) this.value(head, QUOTING.get(name) ?? "none");
    else this.value(tokens, "none");
  }

  private format(template: Tokens, values: readonly Tokens[], depth: number): void {
    const pattern = this.constant(template);
    if (pattern === undefined) return this.value([], "none");

    const uses: { start: number; end: number; index: number; quoting: Quoting | undefined }[] = [];
    const timesUsed = new Map<number, number>();
    let index = 0;
    for (const match of pattern.text.matchAll(SPECIFIER)) {
      if (--this.scanned.budget.left < 0) return;
      const [specifier, position, type = ""] = match;
      const [start, end] = [match.index, match.index + specifier.length];
      if (specifier === "%%") {
        uses.push({ start: start + 1, end, index: -1, quoting: undefined });
        continue;
      }
      index = position === undefined ? index + 1 : Number(position);
      timesUsed.set(index, (timesUsed.get(index) ?? 0) + 1);
      uses.push({ start, end, index, quoting: QUOTING.get(type) });
    }

    let at = 0;
    for (const use of uses) {
      this.copy(pattern, at, use.start);
      at = use.end;
      if (use.index < 0) continue;
      // A value that is used twice could be a password in one place and code in the other.
      const value = timesUsed.get(use.index) === 1 ? (values[use.index - 1] ?? []) : [];
      if (use.quoting === "none") this.expression(value, depth);
      else this.value(use.quoting === undefined ? [] : value, use.quoting ?? "none");
    }
    this.copy(pattern, at, pattern.text.length);
  }

  private value(tokens: Tokens, quoting: Quoting): void {
    const value = quoting === "name" ? undefined : this.constant(tokens);
    if (value === undefined) {
      this.result.certain &&= quoting !== "none" && this.outsideQuotes;
      this.result.add(quoting === "literal" ? "'x'" : "x");
    } else if (quoting === "none") {
      this.copy(value, 0, value.text.length);
    } else {
      this.quoted(value);
    }
  }

  private quoted(value: Excerpt): void {
    const { result, outsideQuotes } = this;
    result.add(value.text.includes("\\") ? "E'" : "'");
    let at = 0;
    for (const { 0: doubled, index } of value.text.matchAll(/['\\]/g)) {
      if (--this.scanned.budget.left < 0) return;
      this.copy(value, at, index + 1);
      result.add(doubled);
      at = index + 1;
    }
    this.copy(value, at, value.text.length);
    result.add("'");
    this.outsideQuotes = outsideQuotes;
  }

  private copy(from: Excerpt, start: number, end: number): void {
    this.result.addFrom(from, { start, end });
    this.outsideQuotes &&= !OPENS_QUOTE_OR_COMMENT.test(from.text.slice(start, end));
  }

  /** A string or a parameter, alone or cast to text. */
  private constant(tokens: Tokens): Excerpt | undefined {
    const { sql, parameter } = this.scanned;
    const [first] = tokens;
    const end = tokens.at(-1)?.end;
    if (first === undefined) return undefined;
    if (isLiteral(first)) {
      const isAlone = /^(?:\s*::\s*text)?$/i.test(sql.slice(first.end, end));
      return isAlone ? decodeLiteral(this.scanned, first) : undefined;
    }
    const position = /^\$(\d{1,5})(?:\s*::\s*text)?$/i.exec(sql.slice(first.start, end))?.[1];
    return position === undefined ? undefined : parameter?.(Number(position));
  }
}
