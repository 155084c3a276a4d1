// Checks an expression's types and turns it into closures. No text is ever run as code.
import { PosternError } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { remembering } from "../../common/recent.js";
import { quote, suggest } from "../../common/suggest.js";
import { FUNCTIONS, type Builtin } from "./functions.js";
import { SCOPES, type Facts, type Scope, type ValueType, type TypedValue } from "./scopes.js";
import { expressionError, parseExpression, type Node } from "./syntax.js";

type Evaluate = TypedValue["evaluate"];
type NodeOf<T> = Extract<Node, { type: T }>;
export type Predicate = (facts: Facts) => boolean;
export type PredicateScope = Exclude<keyof typeof SCOPES, "template">;

const TYPE_NAMES: Readonly<Record<ValueType, string>> = {
  boolean: "a condition",
  string: "text",
  list: "a list",
  labels: "a map of labels",
  traits: "a map of lists",
  pair: "a pair",
};

/** The traits that `internal` may name. `external` names any. */
const INTERNAL_TRAITS = [
  "db_users",
  "db_names",
  "db_roles",
  "logins",
  "windows_logins",
  "kubernetes_groups",
  "kubernetes_users",
  "aws_role_arns",
  "azure_identities",
  "gcp_service_accounts",
  "github_orgs",
  "mcp_tools",
  "id_token",
  "jwt",
];

const predicates = remembering((scope) =>
  remembering(
    (source) => new Compiler(source, SCOPES[scope as PredicateScope]).whole("boolean") as Predicate,
  ),
);

/** Throws with the position of a mistake. The predicate throws when its evaluation fails. */
export function compilePredicate(source: string, scope: PredicateScope): Predicate {
  return predicates(scope)(source);
}

/** The expression between a template's braces. */
export function compileValues(source: string): (facts: Facts) => readonly string[] {
  return new Compiler(source, SCOPES.template).whole("list") as (facts: Facts) => string[];
}

export class Compiler {
  // A subclass looks at a node's type before it uses the node. Nested, that would double each level.
  private readonly compiled = new Map<Node, TypedValue>();

  constructor(
    private readonly source: string,
    private readonly scope: Scope,
    private readonly functions: ReadonlyMap<string, Builtin> = FUNCTIONS,
  ) {}

  whole(type: ValueType): Evaluate {
    return this.expect(parseExpression(this.source), type);
  }

  protected expect(node: Node, wanted: ValueType): Evaluate {
    const { type, evaluate } = this.compile(node);
    if (type === wanted) return evaluate;
    if (type === "string" && wanted === "list") return (facts) => [evaluate(facts)];
    let hint = 'Compare text with ==, and look into a list with contains(list, "item").';
    if (type === "labels" || type === "traits") hint = 'Pick one entry with ["name"].';
    throw this.error(node, `expected ${TYPE_NAMES[wanted]}, found ${TYPE_NAMES[type]}`, hint);
  }

  protected compile(node: Node): TypedValue {
    const typed = this.compiled.get(node) ?? this.translate(node);
    this.compiled.set(node, typed);
    return typed;
  }

  private translate(node: Node): TypedValue {
    if (node.type === "string") return { type: "string", evaluate: () => node.value };
    if (node.type === "name") return this.name(node);
    if (node.type === "call") return node.name === "exists" ? this.exists(node) : this.call(node);

    const isComparison = node.type === "==" || node.type === "!=";
    const operands = node.operands.map((each) =>
      this.expect(each, isComparison ? "string" : "boolean"),
    );
    const [left, right] = operands as [Evaluate, Evaluate];
    const evaluate: Record<typeof node.type, Evaluate> = {
      "==": (facts) => left(facts) === right(facts),
      "!=": (facts) => left(facts) !== right(facts),
      "!": (facts) => left(facts) === false,
      "&&": (facts) => operands.every((operand) => operand(facts)),
      "||": (facts) => operands.some((operand) => operand(facts)),
    };
    return { type: "boolean", evaluate: evaluate[node.type] };
  }

  private name(node: NodeOf<"name">): TypedValue {
    if (node.index === undefined) {
      if (node.name === "true" || node.name === "false") {
        return { type: "boolean", evaluate: () => node.name === "true" };
      }
      const variable = this.scope.get(node.name);
      if (variable !== undefined) return variable;
    }
    const { type, evaluate } = this.entry(node);
    const absent = type === "string" ? "" : [];
    return { type, evaluate: (facts) => evaluate(facts) ?? absent };
  }

  /** `labels.env` or `labels["env"]`. It evaluates to undefined where there is no such entry. */
  private entry(node: NodeOf<"name">): TypedValue {
    const [root, map] =
      [...this.scope].find(([name]) => `${node.name}.`.startsWith(`${name}.`)) ?? [];
    if (root === undefined || map === undefined) {
      const hint = suggest(node.name, [...this.scope.keys()]);
      throw this.error(
        node,
        `unknown name ${quote(node.name)}`,
        `${hint} Text goes in double quotes.`,
      );
    }
    if (map.type !== "labels" && map.type !== "traits") {
      throw this.error(
        node,
        `${root} is ${TYPE_NAMES[map.type]}, and has no entries`,
        `Write ${root} alone.`,
      );
    }

    const dotted = node.name.slice(root.length + 1);
    const written = node.index === undefined ? dotted : this.literalKey(node.index);
    // Nested claims become traits with dotted names: external.access["env"] is "access.env".
    const prefix = node.index !== undefined && dotted !== "" ? `${dotted}.` : "";
    if (root === "internal" && !INTERNAL_TRAITS.includes(prefix + (written ?? ""))) {
      const hint = `${suggest(written ?? "", INTERNAL_TRAITS.slice(0, 3))} For any other trait, write external.NAME.`;
      throw this.error(node, `internal has no trait ${quote(prefix + (written ?? ""))}`, hint);
    }
    const key =
      node.index && written === undefined ? this.expect(node.index, "string") : () => written;
    return {
      type: map.type === "labels" ? "string" : "list",
      evaluate: (facts) =>
        own(map.evaluate(facts) as Record<string, unknown>, prefix + (key(facts) as string)),
    };
  }

  /** A key in quotes, or a bare word that is no variable, as in `traits[teams]`. */
  private literalKey(index: Node): string | undefined {
    if (index.type === "string") return index.value;
    const isWord = index.type === "name" && index.index === undefined && !index.name.includes(".");
    return isWord && !this.scope.has(index.name) ? index.name : undefined;
  }

  private exists(node: NodeOf<"call">): TypedValue {
    const [operand, ...others] = node.operands;
    const isEntry =
      operand?.type === "name" && (operand.index !== undefined || !this.scope.has(operand.name));
    if (!isEntry || others.length > 0) {
      throw this.error(
        node,
        "exists takes one label or trait",
        'Write it like exists(labels["env"]).',
      );
    }
    const { evaluate } = this.entry(operand);
    return { type: "boolean", evaluate: (facts) => evaluate(facts) !== undefined };
  }

  protected call(node: NodeOf<"call">): TypedValue {
    const known = [...this.functions].filter(
      ([, { needs }]) => needs === undefined || this.scope.has(needs),
    );
    const builtin = known.find(([name]) => name === node.name)?.[1];
    if (builtin === undefined) {
      const hint = suggest(node.name, ["exists", ...known.map(([name]) => name)]);
      throw this.error(node, `unknown function ${quote(node.name)}`, hint);
    }
    const { takes, repeats = false, least = takes.length, pattern } = builtin;
    const given = node.operands.length;
    if (repeats ? given < least : given !== takes.length) {
      const cause = `${node.name} takes ${least}${repeats ? " or more" : ""} arguments, not ${given}`;
      throw this.error(node, cause, `Write ${node.name}(${takes.join(", ")}).`);
    }
    const operands = node.operands.map((operand, index) => {
      if (index === pattern?.[0]) this.checkPattern(operand, pattern[1]);
      return this.expect(operand, takes[index] ?? takes.at(-1) ?? "string");
    });
    return {
      type: builtin.gives,
      evaluate: (facts) => builtin.call(operands.map((operand) => operand(facts)) as never, facts),
    };
  }

  private checkPattern(node: Node, compile: (source: string) => unknown): void {
    try {
      if (node.type === "string") compile(node.value);
    } catch (error) {
      throw error instanceof PosternError ? this.error(node, error.message, error.hint) : error;
    }
  }

  protected error(node: Node, cause: string, hint: string): PosternError {
    return expressionError(this.source, node.at, cause, hint);
  }
}
