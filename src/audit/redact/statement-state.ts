const words = (list: string): ReadonlySet<string> => new Set(list.split(" "));

const COMMANDS = words(
  "abort alter analyse analyze begin call checkpoint close cluster comment commit copy create deallocate declare delete discard do drop end execute explain fetch grant import insert listen load lock merge move notify prepare reassign refresh reindex release repack reset return revoke rollback savepoint security select set show start table truncate unlisten update vacuum values wait with",
);
const WITH_PASSWORD = words("role user group server");
const OTHER_OBJECTS = words(
  "access aggregate assertion cast collation constraint conversion database default domain event extension foreign function global index language large local materialized operator or policy procedural procedure property publication recursive routine rule schema sequence statistics subscription system table tablespace temp temporary text transform trigger trusted type unique unlogged view",
);
/** In PL/pgSQL a statement also begins after one of these. */
const OPENS_BLOCK = words("begin then else loop");

/**
 * How far `PASSWORD 'text'` can be trusted to be a password. Elsewhere it may be a value of a type
 * named password, which the statement could go on to run.
 */
export type PasswordPlace = "account" | "mistyped" | "doubtful" | "none";

/** What the tokens so far say about the statement that they are in. A token that is no word or symbol is "". */
export class StatementState {
  passwordPlace: PasswordPlace = "none";
  /** The first words, without `OR REPLACE`. */
  command = "";
  object = "";
  previous = "";
  beforePrevious = "";
  depth = 0;
  private length = 0;

  constructor(private readonly isProcedural: boolean) {}

  get atStart(): boolean {
    return this.length === 0;
  }

  /** After `CREATE USER x`, where `x` is a name whatever word it is. */
  get followsOwnName(): boolean {
    return this.length === 3;
  }

  get definesRoutine(): boolean {
    return this.command === "create" && (this.object === "function" || this.object === "procedure");
  }

  advance(text: string, isWord: boolean): void {
    if (this.length === 0) this.begin(text, isWord);
    else if (this.object === "" || this.object === "or" || this.object === "replace") {
      this.readObject(text, isWord);
    } else if (this.passwordPlace === "none" && isDefinition(this.previous)) {
      // As when the semicolon before it is missing.
      if (WITH_PASSWORD.has(text)) this.passwordPlace = "doubtful";
    }

    // An alias named `alter`, and then GROUP BY.
    if (this.previous === "group" && text === "by") this.passwordPlace = "none";

    this.length++;
    this.beforePrevious = this.previous;
    this.previous = text;
    if (text === "(") this.depth++;
    if (text === ")" && this.depth > 0) this.depth--;

    const opensBlock =
      this.isProcedural && this.depth === 0 && OPENS_BLOCK.has(text) && !isDefinition(this.command);
    if (text === ";" || opensBlock) {
      this.length = 0;
      this.passwordPlace = "none";
      this.command = "";
    }
  }

  private begin(text: string, isWord: boolean): void {
    this.command = text;
    this.object = "";
    // No part of a text with an unknown command in it runs. In PL/pgSQL it would be an assignment.
    if (isWord && !this.isProcedural && !COMMANDS.has(text)) this.passwordPlace = "mistyped";
  }

  private readObject(text: string, isWord: boolean): void {
    const isSecond = this.object === "";
    this.object = text || "?";
    if (!isSecond || !isWord || !isDefinition(this.command)) return;
    if (WITH_PASSWORD.has(text)) this.passwordPlace = "account";
    else if (OTHER_OBJECTS.has(text)) return;
    // In PL/pgSQL, `alter` could be a variable in a branch of a CASE.
    else this.passwordPlace = this.isProcedural ? "doubtful" : "mistyped";
  }
}

function isDefinition(word: string): boolean {
  return word === "create" || word === "alter";
}
