import { keyword, splitStatements, type Statement } from "../../sql/statements.js";
import { scan, type Dialect, type Token } from "../../sql/tokens.js";

/**
 * Statements that change how later messages are read: what a name stands for, the encoding, or
 * whether the server is taking COPY data. A false match only costs a pipeline one round trip.
 */
const CHANGES_READING =
  /\b(?:copy|prepare|deallocate|discard|declare|reset|client_encoding|standard_conforming_strings|set\s+names)\b/i;

const SETS_ENCODING =
  /^set (?:session |local )?(?:names|client_encoding (?:to|=)) (?!default)['"]?([\w-]{1,63})/i;

/** Splitting holds the thread that all sessions share, so it stops after so many characters. */
const MAX_SPLIT = 2_000_000;

const COMMITS = new Set(["commit", "end", "prepare"]);

/** SQL that a client sent. It is split only when a command tag leaves something open. */
export class SqlText {
  readonly changesReading: boolean;
  /** How many statements and portals keep it in memory. */
  holders = 0;
  private cursor?: { statements: Generator<Statement, void>; index: number; current?: Statement };

  constructor(
    readonly text: string,
    private readonly dialect: Dialect,
  ) {
    this.changesReading = CHANGES_READING.test(text);
  }

  /** In a failed transaction, a statement that asks to commit gets the tag ROLLBACK. */
  asksToCommit(index: number): boolean {
    return COMMITS.has(keyword(this.text, this.statement(index)?.leading[0]));
  }

  /** The name in a PREPARE, DEALLOCATE or DECLARE statement, if it is one that gives this tag. */
  nameIn(index: number, tag: string): string | undefined {
    const { sql, tokens } = this.opening(index);
    const [verb, second, third] = tokens;
    if (keyword(sql, verb).toUpperCase() !== tag.split(" ")[0]) return undefined;
    const hasNoiseWord =
      keyword(sql, verb) === "deallocate" &&
      keyword(sql, second) === "prepare" &&
      third !== undefined &&
      third.kind !== "symbol";
    return identifierOf(sql, tokens.slice(hasNoiseWord ? 2 : 1));
  }

  /** The client encoding that it sets, if it is one SET statement. */
  get encoding(): string | undefined {
    const { sql, tokens } = this.opening(0);
    const words = tokens.map(({ start, end }) => sql.slice(start, end));
    return SETS_ENCODING.exec(words.join(" "))?.[1];
  }

  /** A statement with its first few tokens, comments left out. */
  private opening(index: number): { sql: string; tokens: Token[] } {
    const statement = this.statement(index);
    const isWhole = statement && (statement.terminated || this.text.length <= MAX_SPLIT);
    const sql = isWhole ? this.text.slice(statement.start, statement.end) : "";
    const tokens: Token[] = [];
    for (const token of scan(sql, this.dialect)) {
      if (token.kind !== "comment" && tokens.push(token) === 5) break;
    }
    return { sql, tokens };
  }

  /** Results come in order, so the text is walked once however many of them ask. */
  private statement(index: number): Statement | undefined {
    this.cursor ??= {
      statements: splitStatements(this.text.slice(0, MAX_SPLIT), this.dialect),
      index: -1,
    };
    const cursor = this.cursor;
    while (cursor.index < index) {
      const { done, value } = cursor.statements.next();
      if (done) return undefined;
      if (value.leading.length === 0) continue;
      cursor.index++;
      cursor.current = value;
    }
    return cursor.current;
  }
}

function identifierOf(sql: string, [name, clause, character]: Token[]): string | undefined {
  if (name?.kind === "word") return keyword(sql, name);
  if (name?.kind !== "identifier") return undefined;

  const quoted = sql.slice(sql.indexOf('"', name.start) + 1, name.end - 1).replaceAll('""', '"');
  if (sql[name.start] === '"') return quoted;
  const hasOwnEscape = keyword(sql, clause) === "uescape" && character !== undefined;
  return unescapeUnicode(quoted, hasOwnEscape ? sql.charCodeAt(character.end - 2) : 0x5c);
}

function unescapeUnicode(text: string, escapeCode: number): string {
  const escape = `\\u${escapeCode.toString(16).padStart(4, "0")}`;
  const sequence = new RegExp(
    `${escape}(?:${escape}|\\+(0[\\da-f]{5}|10[\\da-f]{4})|([\\da-f]{4}))`,
    "gi",
  );
  return text.replace(sequence, (_, long?: string, short?: string) => {
    const hex = long ?? short;
    return String.fromCodePoint(hex === undefined ? escapeCode : parseInt(hex, 16));
  });
}
