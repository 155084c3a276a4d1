import { keyword } from "../../sql/statements.js";
import { scan, type Dialect } from "../../sql/tokens.js";
import { BEFORE_TABLE, KEYWORDS, STATEMENT_KEYWORDS } from "./keywords.js";
import { columnsQuery, tablesQuery, type TableName } from "./names.js";

export interface Completions {
  /** How many code units before the cursor a candidate replaces. */
  readonly typed: number;
  readonly candidates: readonly string[];
}

export interface CompletionContext {
  readonly dialect: Dialect;
  readonly commands: readonly string[];
  /** Runs a query and gives its first column. */
  readonly lookUp: (sql: string) => Promise<string[]>;
}

interface Word {
  readonly text: string;
  /** What PostgreSQL takes it to mean, if it is a name. */
  readonly name?: string;
  readonly keyword: string;
  readonly end: number;
  /** It is a string or a comment that the text ends in. */
  readonly isOpenText: boolean;
}

const MOST_TABLES = 20;

/** What can stand at the cursor, which is between `before` and `after`. */
export async function complete(
  before: string,
  after: string,
  { dialect, commands, lookUp }: CompletionContext,
): Promise<Completions | undefined> {
  const line = before.slice(before.lastIndexOf("\n") + 1);
  const words = wordsOf(before, dialect);
  if (line.trim() === "" || words.at(-1)?.isOpenText) return undefined;

  const command = /\\[a-z]*$/.exec(line)?.[0];
  if (command !== undefined) {
    const candidates = commands.map((name) => `\\${name}`).filter((c) => c.startsWith(command));
    return { typed: command.length, candidates };
  }

  const last = words.at(-1);
  const partial = last?.end === before.length && last.name !== undefined ? words.pop() : undefined;
  const start = partial?.name ?? "";
  const qualifiers: string[] = [];
  while (words.at(-1)?.text === ".") qualifiers.unshift(words.splice(-2)[0]?.name ?? "");
  const qualifier = qualifiers.at(-1);
  const earlier = words.slice(words.findLastIndex((word) => word.text === ";") + 1);
  const found = (candidates: string[]): Completions => ({
    typed: partial?.text.length ?? 0,
    candidates: [...new Set(candidates)],
  });
  const names = async (sql: string): Promise<string[]> =>
    (await lookUp(sql)).map((name) => (partial?.text.startsWith('"') ? quoted(name) : name));

  if (expectsTable(earlier) || /\\d\S*\s+\S*$/.test(line)) {
    return found(await names(tablesQuery(qualifier, start)));
  }
  if (earlier.length === 0) return found(matching(STATEMENT_KEYWORDS, partial?.text ?? ""));

  const later = wordsOf(after, dialect);
  const end = later.findIndex((word) => word.text === ";");
  const tables = tablesIn([...earlier, ...(end < 0 ? later : later.slice(0, end))]);
  if (qualifier !== undefined) {
    const table = tables.find(({ alias, name }) => (alias ?? name) === qualifier);
    const named = table ?? { schema: qualifiers.at(-2), name: qualifier };
    return found(await names(columnsQuery([named], start)));
  }
  const columns = tables.length > 0 ? await names(columnsQuery(tables, start)) : [];
  return found([...columns, ...(partial === undefined ? [] : matching(KEYWORDS, partial.text))]);
}

function wordsOf(sql: string, dialect: Dialect): Word[] {
  const words: Word[] = [];
  for (const token of scan(sql, dialect)) {
    const text = sql.slice(token.start, token.end);
    const folded = keyword(sql, token);
    const isOpen = token.unterminated || (text.startsWith("--") && token.end === sql.length);
    if (token.kind === "comment" && !isOpen) continue;
    const name =
      token.kind === "identifier"
        ? text.slice(1, isOpen ? undefined : -1).replaceAll('""', '"')
        : folded || undefined;
    const isOpenText = isOpen && token.kind !== "identifier";
    words.push({ text, name, keyword: folded, end: token.end, isOpenText });
  }
  return words;
}

/** After FROM and its like, or after a comma in a FROM list. */
function expectsTable(words: readonly Word[], end = words.length): boolean {
  if (words[end - 1]?.text !== ",") return BEFORE_TABLE.has(words[end - 1]?.keyword ?? "");
  const clause = words
    .slice(Math.max(0, end - 100), end)
    .findLast((word) => word.text === "(" || (word.keyword !== "as" && isKeyword(word)));
  return clause?.keyword === "from";
}

function tablesIn(words: readonly Word[]): (TableName & { alias?: string })[] {
  const tables = [];
  for (let at = 1; at < words.length && tables.length < MOST_TABLES; at++) {
    if (words[at]?.name === undefined || !expectsTable(words, at)) continue;
    const schema = words[at + 1]?.text === "." ? words[at]?.name : undefined;
    if (schema !== undefined) at += 2;
    const name = words[at]?.name ?? "";
    const next = words[words[at + 1]?.keyword === "as" ? at + 2 : at + 1];
    tables.push({ schema, name, alias: next && !isKeyword(next) ? next.name : undefined });
  }
  return tables;
}

function isKeyword(word: Word): boolean {
  return KEYWORDS.includes(word.keyword.toUpperCase());
}

/** In small letters if that is how the person writes them. */
function matching(keywords: readonly string[], typed: string): string[] {
  const found = keywords.filter((word) => word.startsWith(typed.toUpperCase()));
  return /^[a-z]/.test(typed) ? found.map((word) => word.toLowerCase()) : found;
}

function quoted(name: string): string {
  return name.startsWith('"') ? name : name.replace(/^[^.]+/, '"$&"');
}
