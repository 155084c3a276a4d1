import type { Dialect, Token } from "../../sql/tokens.js";
import { Excerpt } from "./excerpt.js";
import type { Span } from "./secrets.js";

/** What is left of the tokens and escapes that one statement's redaction may work through. */
export interface Budget {
  left: number;
}

/** A text being scanned, at any level of quoting. */
export interface ScannedSql {
  readonly sql: string;
  readonly dialect: Dialect;
  readonly budget: Budget;
  /** The value that is bound to `$n`. */
  readonly parameter?: (position: number) => Excerpt | undefined;
}

const QUOTE = /'/g;
const QUOTE_OR_ESCAPE =
  /'|\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|u([\da-fA-F]{4})|U([\da-fA-F]{8})|[^])/g;
const QUOTE_OR_UNICODE = /'|\\(?:\\|()()([\da-fA-F]{4})|\+([\da-fA-F]{6}))/g;
const QUOTE_OR_COMMENT = /'|--[^\n\r]*/g;
const CONTROLS = new Map(Object.entries({ b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" }));

export function isLiteral(token: Token): boolean {
  return token.kind === "string" || token.kind === "dollar-string";
}

/** What stands between the quotes of a string or a quoted name. */
export function contentOf(sql: string, token: Token): Span {
  const isDollar = token.kind === "dollar-string";
  const quote = isDollar ? "$" : token.kind === "string" ? "'" : '"';
  const start = sql.indexOf(quote, token.start + (isDollar ? 1 : 0)) + 1;
  const closing = token.unterminated ? 0 : isDollar ? start - token.start : 1;
  return { start, end: token.end - closing };
}

/** The value of a string. */
export function decodeLiteral({ sql, dialect, budget }: ScannedSql, token: Token): Excerpt {
  const { start, end } = contentOf(sql, token);
  const content = sql.slice(start, end);
  const excerpt = new Excerpt();
  const add = (text: string, from: number, to: number): number => {
    excerpt.add(text, { start: start + from, end: start + to });
    return to;
  };

  let at = 0;
  if (token.kind === "string") {
    const prefix = sql.slice(token.start, start - 1).toUpperCase();
    const escapes = prefix === "E" || !dialect.standardStrings;
    const pattern = prefix === "U&" ? QUOTE_OR_UNICODE : escapes ? QUOTE_OR_ESCAPE : QUOTE;
    // Its value then rests on standard_conforming_strings or on a UESCAPE clause.
    excerpt.certain = prefix === "E" || (prefix !== "U&" && !content.includes("\\"));

    for (
      let match = find(pattern, content, 0);
      match !== null;
      match = find(pattern, content, at)
    ) {
      if (--budget.left < 0) return excerpt;
      at = add(content.slice(at, match.index), at, match.index);
      if (match[0] !== "'") at = add(unescape(match), at, at + match[0].length);
      else if (content[at + 1] === "'") at = add("'", at, at + 2);
      else at = resumption(content, at + 1);
    }
  }
  add(content.slice(at), at, content.length);
  return excerpt;
}

function find(pattern: RegExp, text: string, from: number): RegExpExecArray | null {
  pattern.lastIndex = from;
  return pattern.exec(text);
}

/** Where a string goes on that was closed and opened again on a later line. */
function resumption(content: string, from: number): number {
  for (let at = from; ; at = QUOTE_OR_COMMENT.lastIndex) {
    const match = find(QUOTE_OR_COMMENT, content, at);
    if (match === null) return content.length;
    if (match[0] === "'") return match.index + 1;
  }
}

function unescape([escape, octal, byte, short, long]: RegExpExecArray): string {
  if (octal) return String.fromCharCode(parseInt(octal, 8) & 0xff);
  const hex = byte || short || long;
  if (hex) return String.fromCodePoint(Math.min(parseInt(hex, 16), 0x10ffff));
  return CONTROLS.get(escape.slice(1)) ?? escape.slice(1);
}
