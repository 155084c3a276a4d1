import type { Token } from "../../sql/tokens.js";
import { contentOf, decodeLiteral, isLiteral, type ScannedSql } from "./literals.js";
import { inDoubt, secretAt, type Secret } from "./secrets.js";
import type { StatementState } from "./statement-state.js";

const PASSWORD = /^"?(?:(?:ssl)?password|oauth_client_secret)"?$/;
/** After one of these, `password` is the name of something. */
const BEFORE_A_NAME = new Set(
  "role user group admin to for server wrapper exists database from".split(" "),
);
const BEFORE_AN_OPTION = new Set(["(", ",", "add", "set"]);
const PLACEHOLDER = /'?\$(\d{1,5})(?![\w$])/y;
const UNQUOTED = /[^\s;]*/y;
const UNQUOTED_OPTION = /[^\s;,)]*/y;

/** Finds what follows `PASSWORD` in a statement that defines an account or a server. */
export class PasswordFinder {
  /** Passwords bound to `PASSWORD $1`. The server refuses that, but the value is sent with it. */
  readonly inParameters: Secret[] = [];
  private expecting: "nothing" | "string" | "anything" = "nothing";
  private readUntil = 0;
  /** Each quoted password that has more text stuck to it, as `'it's'` has, with that text. */
  private readonly runOn: Secret[] = [];

  constructor(
    private readonly scanned: ScannedSql,
    private readonly state: StatementState,
  ) {}

  /** What to add if a quote is left open: the text cannot run, and a password had a quote in it. */
  get afterStrayQuote(): readonly Secret[] {
    return this.runOn;
  }

  /** Call it before the state advances past the token. */
  read(token: Token, text: string): Secret | undefined {
    const { sql } = this.scanned;
    const { passwordPlace, previous, depth } = this.state;
    const { expecting } = this;
    this.expecting = "nothing";
    if (passwordPlace === "none" || token.start < this.readUntil) return undefined;

    if (expecting !== "nothing") this.readPlaceholder(token);
    if (expecting !== "nothing" && isLiteral(token)) {
      const secret = this.quoted(token);
      return passwordPlace === "doubtful" ? inDoubt(sql, secret) : secret;
    }
    if (expecting !== "nothing" && ["=", "(", "to", "is"].includes(text)) {
      this.expecting = text === "=" ? expecting : "string";
      return undefined;
    }
    if (expecting === "anything") return this.misquoted(token, text);

    const written = token.kind === "identifier" ? sql.slice(token.start, token.end) : text;
    if (
      previous !== "." &&
      (PASSWORD.test(written) || (previous === "identified" && text === "by"))
    ) {
      const isName =
        depth > 0
          ? !BEFORE_AN_OPTION.has(previous)
          : (BEFORE_A_NAME.has(previous) && !this.state.followsOwnName) ||
            previous === "," ||
            previous === "set";
      this.expecting = passwordPlace === "account" && !isName ? "anything" : "string";
    }
    return undefined;
  }

  private readPlaceholder(token: Token): void {
    const { sql, parameter } = this.scanned;
    PLACEHOLDER.lastIndex = token.start;
    const position = PLACEHOLDER.exec(sql)?.[1];
    const value = position === undefined ? undefined : parameter?.(Number(position));
    if (value === undefined) return;
    const whole = secretAt(value.text, { start: 0, end: value.text.length });
    const isDoubtful = this.state.passwordPlace === "doubtful";
    this.inParameters.push(...value.locate(isDoubtful ? inDoubt(value.text, whole) : whole, sql));
  }

  private quoted(token: Token): Secret {
    const { sql } = this.scanned;
    const content = contentOf(sql, token);
    if (this.runOn.length < 100 && /[^\s;,)]/.test(sql[token.end] ?? " ")) {
      const end = this.unquotedEnd(token.end);
      this.runOn.push(secretAt(sql, { ...content, end: sql[end - 1] === "'" ? end - 1 : end }));
    }
    return secretAt(sql, content, decodeLiteral(this.scanned, token).text);
  }

  /** A password in double quotes or in none: a syntax error, but a password all the same. */
  private misquoted(token: Token, text: string): Secret | undefined {
    const { sql } = this.scanned;
    if (
      ["null", ";", ",", ")", "%"].includes(text) ||
      /^\$\d/.test(sql.slice(token.start, token.start + 2))
    ) {
      return undefined;
    }
    if (token.kind === "identifier") return secretAt(sql, contentOf(sql, token));
    this.readUntil = this.unquotedEnd(token.start);
    return secretAt(sql, { start: token.start, end: this.readUntil });
  }

  private unquotedEnd(from: number): number {
    const pattern = this.state.depth > 0 ? UNQUOTED_OPTION : UNQUOTED;
    pattern.lastIndex = from;
    pattern.test(this.scanned.sql);
    return pattern.lastIndex;
  }
}
