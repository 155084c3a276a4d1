import { keyword } from "../../sql/statements.js";
import { scan, type Token } from "../../sql/tokens.js";
import {
  beginsAsConnectionString,
  connectionSecrets,
  standAloneSecrets,
} from "./connection-string.js";
import { disputedFrom } from "./dialects.js";
import type { Excerpt } from "./excerpt.js";
import { evaluate, splitAt } from "./expression.js";
import { decodeLiteral, isLiteral, type ScannedSql } from "./literals.js";
import { PasswordFinder } from "./passwords.js";
import { inDoubt, MAY_HOLD_SECRET, type Secret } from "./secrets.js";
import { StatementState } from "./statement-state.js";

type Use = "sql" | "plpgsql" | "connection" | "unknown";

/** The tokens of an expression whose value is run or dialled, gathered up to its end. */
interface Gathering {
  readonly by: string;
  readonly depth: number;
  readonly tokens: Token[];
}

const MAX_WORD = 64;
const MAX_NESTING = 6;
const MAX_EXPRESSION_TOKENS = 10_000;
const DBLINK = /^dblink(?:_exec|_connect|_connect_u|_send_query)?$/;
const ENDS_CALL = new Set([")"]);
const ENDS = new Map([
  ["execute", new Set(["into", "using"])],
  ["select", new Set([",", "as", "from", "where", "into", "union"])],
]);
/** A query that only builds such a statement, for psql's `\gexec` or the application to run. */
const BUILDS_DEFINITION =
  /(?:format\s{0,80}\(\s{0,80})?(?:e?'|\$\w{0,63}\$)\s{0,80}(?:create|alter)\s/iy;
const PART_OF_CASE = new Set(["when", "else", "end"]);

/**
 * Finds the secrets in SQL. It takes more than a word from a string only where the statement plainly
 * runs it or dials it, since text that is redacted anywhere else could be cut out and run unseen.
 */
export function findSecrets(scanned: ScannedSql, nesting = 0, isProcedural = false): Secret[] {
  return new SecretFinder(scanned, nesting, isProcedural).run();
}

class SecretFinder {
  private readonly secrets: Secret[] = [];
  private readonly state: StatementState;
  private gathering: Gathering | undefined;
  private body: Token | undefined;
  private language = "";

  constructor(
    private readonly scanned: ScannedSql,
    private readonly nesting: number,
    private readonly isProcedural: boolean,
  ) {
    this.state = new StatementState(isProcedural);
  }

  run(): Secret[] {
    const { scanned, state, secrets } = this;
    const { sql } = scanned;
    const passwords = new PasswordFinder(scanned, state);
    for (const token of scan(sql, scanned.dialect)) {
      if (--scanned.budget.left < 0) break;
      if (token.unterminated) secrets.push(...passwords.afterStrayQuote);
      if (token.kind === "comment") continue;
      const text = wordOrSymbol(sql, token);

      const password = passwords.read(token, text);
      if (password !== undefined) secrets.push(password);
      else if (isLiteral(token)) this.readLiteral(token);
      if (state.previous === "language" && state.depth === 0) this.readLanguage(token);
      this.gather(token, text);
      if (text === ";") this.finishBody();
      state.advance(text, token.kind === "word");
    }
    this.finishGathering();
    this.finishBody();
    for (const secret of passwords.inParameters) secrets.push(secret);

    const disputed = secrets.length === 0 ? Infinity : disputedFrom(scanned);
    return secrets.map((secret) =>
      secret.end > disputed && secret.start < sql.length ? inDoubt(sql, secret) : secret,
    );
  }

  private readLiteral(token: Token): void {
    const { command, object, previous, beforePrevious, definesRoutine, depth } = this.state;
    if (!MAY_HOLD_SECRET.test(this.scanned.sql.slice(token.start, token.end))) return;

    const isBody =
      command === "do"
        ? previous === "do" || beforePrevious === "language"
        : definesRoutine && previous === "as";
    const isDialled =
      (object === "subscription" && previous === "connection") ||
      (object === "system" && beforePrevious === "primary_conninfo");
    if (isBody && depth === 0) this.body = token;
    else if (isDialled && (command === "create" || command === "alter")) {
      this.lookInto(decodeLiteral(this.scanned, token), "connection");
    } else this.lookInto(decodeLiteral(this.scanned, token), "unknown");
  }

  /** The word may also be a name, so one language that is not ours is enough to count. */
  private readLanguage(token: Token): void {
    const name = this.scanned.sql.slice(token.start, token.end).replace(/["']/g, "").toLowerCase();
    if (this.language !== "other") this.language = /^(?:plpg)?sql$/.test(name) ? name : "other";
  }

  private finishBody(): void {
    if (this.body !== undefined) {
      const body = decodeLiteral(this.scanned, this.body);
      // Another language has quotes and comments of its own.
      body.certain &&= this.language !== "other";
      this.lookInto(body, "plpgsql");
    }
    this.body = undefined;
    this.language = "";
  }

  private gather(token: Token, text: string): void {
    const { state, gathering } = this;
    if (gathering === undefined) {
      if (text === "(" && DBLINK.test(state.previous)) {
        this.gathering = { by: state.previous, depth: state.depth + 1, tokens: [] };
      } else if (text === "execute" && this.isProcedural && state.atStart) {
        this.gathering = { by: text, depth: state.depth, tokens: [] };
      } else if (this.buildsDefinition(token)) {
        this.gathering = { by: "select", depth: 0, tokens: [token] };
      }
      return;
    }

    const isOutermost = state.depth === gathering.depth;
    const ends = (ENDS.get(gathering.by) ?? ENDS_CALL).has(text);
    if (text === ";" || (isOutermost && ends)) {
      this.finishGathering();
    } else if (
      gathering.tokens.push(token) > MAX_EXPRESSION_TOKENS ||
      (isOutermost && gathering.by === "execute" && PART_OF_CASE.has(text))
    ) {
      this.gathering = undefined;
    }
  }

  private buildsDefinition(token: Token): boolean {
    const { command, previous, depth } = this.state;
    if (command !== "select" || previous !== "select" || depth > 0) return false;
    BUILDS_DEFINITION.lastIndex = token.start;
    return BUILDS_DEFINITION.test(this.scanned.sql);
  }

  private finishGathering(): void {
    if (this.gathering === undefined) return;
    const { by, tokens } = this.gathering;
    this.gathering = undefined;
    for (const argument of splitAt(this.scanned.sql, tokens, ",")) {
      const value = evaluate(this.scanned, argument);
      // Nothing says what becomes of a column's value.
      value.certain &&= by !== "select";
      const isDialled =
        by.startsWith("dblink_connect") ||
        (by !== "execute" && beginsAsConnectionString(value.text));
      this.lookInto(value, isDialled ? "connection" : "sql");
    }
  }

  private lookInto(excerpt: Excerpt, use: Use): void {
    const { text, certain } = excerpt;
    if (this.nesting >= MAX_NESTING || !MAY_HOLD_SECRET.test(text)) return;
    const { sql, dialect, budget } = this.scanned;
    const found =
      use === "connection"
        ? connectionSecrets(text)
        : use === "unknown"
          ? standAloneSecrets(text)
          : findSecrets({ sql: text, dialect, budget }, this.nesting + 1, use === "plpgsql");
    budget.left -= found.length;
    // What is only dialled cannot run, whatever stands beside it.
    const isSure = certain || use === "connection";
    for (const secret of found) {
      for (const part of excerpt.locate(isSure ? secret : inDoubt(text, secret), sql)) {
        this.secrets.push(part);
      }
    }
  }
}

function wordOrSymbol(sql: string, token: Token): string {
  if (token.kind === "symbol") return sql.charAt(token.start);
  return token.end - token.start > MAX_WORD ? "" : keyword(sql, token);
}
