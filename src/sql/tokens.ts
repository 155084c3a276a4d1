/**
 * A scanner that follows PostgreSQL's, but never fails: it is used on text that the server will
 * reject, and on input that is still being typed. It decides nothing about access.
 */

export type TokenKind =
  | "word"
  /** `"name"` or `U&"name"` */
  | "identifier"
  /** `'text'`, with any prefix (`E`, `U&`, `N`, `B`, `X`) */
  | "string"
  /** `$tag$text$tag$` */
  | "dollar-string"
  | "comment"
  /** Any other single character but white space: digits, operators, punctuation. */
  | "symbol";

export interface Token {
  readonly kind: TokenKind;
  readonly start: number;
  readonly end: number;
  /** The text ended before the closing quote or the end of the block comment. */
  readonly unterminated: boolean;
}

export interface Dialect {
  /** PostgreSQL's `standard_conforming_strings`: when off, a backslash escapes in every string. */
  readonly standardStrings: boolean;
}

export const STANDARD: Dialect = { standardStrings: true };

const SPACE = /[ \t\n\r\f\v]*/y;
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const QUOTE_OPENING = /[EeNnBbXx]?'|[Uu]&['"]|"/y;
const DOLLAR_OPENING = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const REST_OF_LINE = /[^\n\r]*/y;
const COMMENT_MARK = /\/\*|\*\//g;
const QUOTE_OR_BACKSLASH = /['\\]/g;
const LINE_BREAK = /[\n\r]/;

export function* scan(sql: string, dialect: Dialect = STANDARD): Generator<Token, void> {
  for (let at = matchEnd(SPACE, sql, 0); at < sql.length;) {
    const token = tokenAt(sql, at, dialect);
    yield token;
    at = matchEnd(SPACE, sql, token.end);
  }
}

function tokenAt(sql: string, start: number, dialect: Dialect): Token {
  const token = (kind: TokenKind, end: number): Token =>
    end < 0
      ? { kind, start, end: sql.length, unterminated: true }
      : { kind, start, end, unterminated: false };

  if (sql.startsWith("--", start)) return token("comment", matchEnd(REST_OF_LINE, sql, start));
  if (sql.startsWith("/*", start)) return token("comment", blockCommentEnd(sql, start));

  const quoted = matchEnd(QUOTE_OPENING, sql, start);
  if (quoted > start) {
    if (sql[quoted - 1] === '"') return token("identifier", identifierEnd(sql, quoted));
    const prefix = sql.slice(start, quoted - 1).toUpperCase();
    const escapes =
      prefix === "E" || (!dialect.standardStrings && (prefix === "" || prefix === "N"));
    return token("string", stringEnd(sql, quoted, escapes));
  }

  const body = matchEnd(DOLLAR_OPENING, sql, start);
  if (body > start) {
    const closing = sql.indexOf(sql.slice(start, body), body);
    return token("dollar-string", closing < 0 ? -1 : closing + body - start);
  }

  const wordEnd = matchEnd(WORD, sql, start);
  return wordEnd > start ? token("word", wordEnd) : token("symbol", start + 1);
}

/** Where a sticky pattern's match at `from` ends; `from` itself if there is none. */
function matchEnd(pattern: RegExp, sql: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(sql) ? pattern.lastIndex : from;
}

function blockCommentEnd(sql: string, start: number): number {
  COMMENT_MARK.lastIndex = start;
  let depth = 0;
  for (let mark = COMMENT_MARK.exec(sql); mark !== null; mark = COMMENT_MARK.exec(sql)) {
    depth += mark[0] === "/*" ? 1 : -1;
    if (depth === 0) return COMMENT_MARK.lastIndex;
  }
  return -1;
}

function identifierEnd(sql: string, from: number): number {
  for (let at = sql.indexOf('"', from); at >= 0; at = sql.indexOf('"', at + 2)) {
    if (sql[at + 1] !== '"') return at + 1;
  }
  return -1;
}

function stringEnd(sql: string, from: number, backslashEscapes: boolean): number {
  for (let at = from; ;) {
    QUOTE_OR_BACKSLASH.lastIndex = at;
    if (!QUOTE_OR_BACKSLASH.test(sql)) return -1;
    at = QUOTE_OR_BACKSLASH.lastIndex;
    if (sql[at - 1] === "\\") {
      if (backslashEscapes) at++;
    } else if (sql[at] === "'") {
      at++;
    } else {
      const resumed = continuation(sql, at);
      if (resumed < 0) return at;
      at = resumed;
    }
  }
}

/** Two strings with a line break between them are one string, under the first one's prefix. */
function continuation(sql: string, from: number): number {
  let at = matchEnd(SPACE, sql, from);
  while (sql.startsWith("--", at)) at = matchEnd(SPACE, sql, matchEnd(REST_OF_LINE, sql, at));
  return sql[at] === "'" && LINE_BREAK.test(sql.slice(from, at)) ? at + 1 : -1;
}
