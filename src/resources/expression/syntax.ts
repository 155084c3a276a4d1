import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";

/** `at` is the offset in the source. A name holds its dots: `user.spec.traits`. */
export type Node = { readonly at: number } & (
  | { readonly type: "string"; readonly value: string }
  | { readonly type: "name"; readonly name: string; readonly index?: Node }
  | { readonly type: "call"; readonly name: string; readonly operands: readonly Node[] }
  | { readonly type: "!" | "==" | "!=" | "&&" | "||"; readonly operands: readonly Node[] }
);

const MAX_BYTES = 8192;
const MAX_DEPTH = 64;
const MAX_METHODS = 256;
const TOKEN =
  /[\p{L}_][\p{L}\p{N}_-]*(?:\.[\p{L}\p{N}_-]+)*|"(?:[^"\\\n]|\\.)*"|`[^`]*`|[=!]=|&&|\|\||\S/gu;
const ESCAPES: Readonly<Record<string, string>> = { n: "\n", t: "\t", r: "\r" };

const HINTS = new Map([
  ["=", "Compare with ==."],
  ["&", "Join conditions with &&."],
  ["and", "Join conditions with &&."],
  ["|", "Join alternatives with ||."],
  ["or", "Join alternatives with ||."],
  ["'", "Put text in double quotes."],
  ['"', "Close the quotes on the same line."],
]);

export function expressionError(
  source: string,
  at: number,
  cause: string,
  hint: string,
): PosternError {
  const lines = source.slice(0, at).split("\n");
  const column = `column ${(lines.at(-1)?.length ?? 0) + 1}`;
  const position = source.trimEnd().includes("\n") ? `line ${lines.length}, ${column}` : column;
  return new PosternError("invalid_input", `${cause} (at ${position} of the expression)`, hint);
}

export function parseExpression(source: string): Node {
  if (Buffer.byteLength(source) > MAX_BYTES) {
    throw new PosternError("invalid_input", "the expression is longer than 8 KiB", "Shorten it.");
  }
  return new Parser(source).whole();
}

class Parser {
  private readonly tokens: { text: string; at: number }[];
  private position = 0;
  private depth = 0;
  private methods = 0;

  constructor(private readonly source: string) {
    this.tokens = [...source.matchAll(TOKEN)].map((match) => ({ text: match[0], at: match.index }));
  }

  whole(): Node {
    const node = this.chain("||");
    if (this.position < this.tokens.length) throw this.unexpected("an operator");
    return node;
  }

  private chain(operator: "||" | "&&"): Node {
    const operand = (): Node => (operator === "||" ? this.chain("&&") : this.comparison());
    const first = operand();
    const operands = [first];
    while (this.accept(operator)) operands.push(operand());
    return operands.length === 1 ? first : { type: operator, at: first.at, operands };
  }

  private comparison(): Node {
    const left = this.unary();
    const { text, at } = this.next();
    if (text !== "==" && text !== "!=") return left;
    this.position++;
    return { type: text, at, operands: [left, this.unary()] };
  }

  private unary(): Node {
    const { at } = this.next();
    if (this.accept("!")) return { type: "!", at, operands: [this.nested(() => this.unary())] };
    let node = this.value();
    // A method becomes a call of `.name`, with its receiver first.
    while (this.accept(".")) {
      const method = this.next();
      if (!/^\w+$/.test(method.text)) throw this.unexpected("a method");
      this.position++;
      if (!this.accept("(")) throw this.unexpected('"("');
      const operands = [node, ...this.operands()];
      node = { type: "call", at: method.at, name: `.${method.text}`, operands };
      if (++this.methods > MAX_METHODS) {
        const cause = `more than ${MAX_METHODS} methods are called`;
        throw expressionError(this.source, method.at, cause, "Split it into several rules.");
      }
    }
    return node;
  }

  private value(): Node {
    const { text, at } = this.next();
    if (this.accept("(")) return this.enclosed(")");
    if (/^["`]./s.test(text)) {
      this.position++;
      return { type: "string", at, value: unquote(text) };
    }
    if (!/^[\p{L}_]/u.test(text)) throw this.unexpected("a value");
    this.position++;
    if (this.accept("(")) return { type: "call", at, name: text, operands: this.operands() };
    return {
      type: "name",
      at,
      name: text,
      index: this.accept("[") ? this.enclosed("]") : undefined,
    };
  }

  private operands(): Node[] {
    const operands: Node[] = [];
    while (!this.accept(")")) {
      operands.push(this.nested(() => this.chain("||")));
      if (!this.accept(",") && this.next().text !== ")") throw this.unexpected('"," or ")"');
    }
    return operands;
  }

  private enclosed(closer: string): Node {
    const node = this.nested(() => this.chain("||"));
    if (!this.accept(closer)) throw this.unexpected(quote(closer));
    return node;
  }

  private nested(read: () => Node): Node {
    if (++this.depth > MAX_DEPTH) {
      const cause = `nested deeper than ${MAX_DEPTH} levels`;
      throw expressionError(this.source, this.next().at, cause, "Flatten the expression.");
    }
    const node = read();
    this.depth--;
    return node;
  }

  private next(): { text: string; at: number } {
    return this.tokens[this.position] ?? { text: "", at: this.source.trimEnd().length };
  }

  private accept(text: string): boolean {
    const found = this.next().text === text;
    if (found) this.position++;
    return found;
  }

  private unexpected(wanted: string): PosternError {
    const { text, at } = this.next();
    return expressionError(
      this.source,
      at,
      `expected ${wanted}, found ${text === "" ? "the end" : quote(text)}`,
      HINTS.get(text.toLowerCase()) ??
        'Write it like labels["env"] == "dev", with text in double quotes.',
    );
  }
}

/** An unknown escape keeps its backslash, so that "\d+" is the regular expression it looks like. */
function unquote(token: string): string {
  const body = token.slice(1, -1);
  if (token.startsWith("`")) return body;
  return body.replace(
    /\\(?:u([0-9a-fA-F]{4})|(["\\ntr]))/g,
    (_, hex: string | undefined, mark: string) =>
      hex === undefined ? (ESCAPES[mark] ?? mark) : String.fromCharCode(parseInt(hex, 16)),
  );
}
