// The expressions of a login rule: those of roles, with maps, choices and methods added.
import { PosternError } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { Compiler } from "./compile.js";
import { FUNCTIONS, type Builtin } from "./functions.js";
import { need, type Facts, type Scope, type Traits, type TypedValue } from "./scopes.js";
import type { Node } from "./syntax.js";

type List = readonly string[];
type Call = Extract<Node, { type: "call" }>;

const MAX_VALUE_LENGTH = 8192;
const MAX_VALUES = 10_000;

const SCOPE: Scope = new Map([
  ["external", { type: "traits", evaluate: (facts) => need(facts, "user").traits }],
]);

function union(lists: readonly List[]): List {
  const values = [...new Set(lists.flat())];
  if (values.length <= MAX_VALUES) return values;
  throw new PosternError("too_large", `a list grew past ${MAX_VALUES} values`, "Keep fewer.");
}

function replaceAll(item: string, match: string, replacement: string): string {
  const parts = item.split(match);
  if (item.length + (parts.length - 1) * (replacement.length - match.length) <= MAX_VALUE_LENGTH) {
    return parts.join(replacement);
  }
  const message = `a replacement grew past ${MAX_VALUE_LENGTH} characters`;
  throw new PosternError("too_large", message, "Shorten it.");
}

const joined: Builtin = { takes: ["list"], repeats: true, least: 0, gives: "list", call: union };

/** A method is listed under its receiver's type, and takes the receiver first. */
const ADDED: Readonly<Record<string, Builtin>> = {
  set: joined,
  union: joined,
  isempty: { takes: ["list"], gives: "boolean", call: ([items]: [List]) => items.length === 0 },
  pair: { takes: ["string", "list"], gives: "pair", call: (pair: [string, List]) => pair },
  dict: {
    takes: ["pair"],
    repeats: true,
    least: 0,
    gives: "traits",
    call: (pairs: [string, List][]) => Object.fromEntries(pairs),
  },
  "strings.replaceall": {
    takes: ["list", "string", "string"],
    gives: "list",
    call: ([items, match, replacement]: [List, string, string]) =>
      items.map((item) => replaceAll(item, match, replacement)),
  },
  "strings.split": {
    takes: ["list", "string"],
    gives: "list",
    call: ([items, separator]: [List, string]) => union(items.map((item) => item.split(separator))),
  },
  "list.add": { ...joined, least: 1 },
  "list.remove": {
    takes: ["list", "list"],
    repeats: true,
    gives: "list",
    call: ([items, ...unwanted]: [List, ...List[]]) => {
      const dropped = new Set(unwanted.flat());
      return items.filter((item) => !dropped.has(item));
    },
  },
  "traits.put": {
    takes: ["traits", "string", "list"],
    gives: "traits",
    call: ([traits, name, values]: [Traits, string, List]) => ({ ...traits, [name]: values }),
  },
  "traits.add_values": {
    takes: ["traits", "string", "list"],
    repeats: true,
    gives: "traits",
    call: ([traits, name, ...values]: [Traits, string, ...List[]]) => ({
      ...traits,
      [name]: union([own(traits, name) ?? [], ...values]),
    }),
  },
  "traits.remove": {
    takes: ["traits", "string"],
    repeats: true,
    gives: "traits",
    call: ([traits, ...names]: [Traits, ...string[]]) =>
      Object.fromEntries(Object.entries(traits).filter(([name]) => !names.includes(name))),
  },
};

const RULE_FUNCTIONS = new Map<string, Builtin>([
  ...[...FUNCTIONS]
    .filter(([, { needs }]) => needs !== "labels")
    .map(([name, builtin]) => [name, { ...builtin, needs: undefined }] as const),
  ...Object.entries(ADDED),
]);

class RuleCompiler extends Compiler {
  constructor(source: string) {
    super(source, SCOPE, RULE_FUNCTIONS);
  }

  protected override call(node: Call): TypedValue {
    if (node.name === "ifelse") return this.ifElse(node);
    if (node.name === "choose") return this.choose(node);
    const dot = node.name.lastIndexOf(".");
    if (dot !== 0 && !node.name.startsWith("external.")) return super.call(node);

    // `external.groups.add(...)` is read as one name, and `f().add(...)` as a call of `.add`.
    const operands: readonly Node[] =
      dot === 0
        ? node.operands
        : [{ type: "name", at: node.at, name: node.name.slice(0, dot) }, ...node.operands];
    const method = node.name.slice(dot + 1);
    const { type } = this.compile(operands[0] ?? node);
    const owned = `${type === "traits" ? "traits" : "list"}.${method}`;
    return super.call({
      ...node,
      operands,
      name: /^(contains|isempty)/.test(method) ? method : owned,
    });
  }

  private ifElse(node: Call): TypedValue {
    const [condition, then, otherwise, ...more] = node.operands;
    if (!condition || !then || !otherwise || more.length > 0) {
      throw this.error(node, "ifelse takes 3 arguments", "Write ifelse(condition, then, else).");
    }
    const always: Node = { type: "name", at: node.at, name: "true" };
    return this.firstTrue([
      [condition, then],
      [always, otherwise],
    ]);
  }

  private choose(node: Call): TypedValue {
    const hint = "Write choose(option(condition, value), option(true, value)).";
    if (node.operands.length === 0) throw this.error(node, "choose has no options", hint);
    return this.firstTrue(
      node.operands.map((option) => {
        const isOption = option.type === "call" && option.name === "option";
        const [condition, value, ...more] = isOption ? option.operands : [];
        if (condition && value && more.length === 0) return [condition, value];
        throw this.error(option, "expected an option", hint);
      }),
    );
  }

  private firstTrue(options: [condition: Node, value: Node][]): TypedValue {
    const types = options.map(([, value]) => this.compile(value).type);
    const type = types.find((each) => each !== "string") ?? "string";
    const branches = options.map(([condition, value]) => ({
      holds: this.expect(condition, "boolean"),
      value: this.expect(value, type),
    }));
    return {
      type,
      evaluate(facts) {
        const chosen = branches.find(({ holds }) => holds(facts));
        if (chosen !== undefined) return chosen.value(facts);
        throw new PosternError("invalid_input", "no option holds", "End with option(true, ...).");
      },
    };
  }
}

const factsOf = (traits: Traits): Facts => ({ user: { name: "", roles: [], traits } });

/** `traits_expression`: all of a person's traits in, all of them out. */
export function compileTraits(source: string): (traits: Traits) => Traits {
  const evaluate = new RuleCompiler(source).whole("traits");
  return (traits) => evaluate(factsOf(traits)) as Traits;
}

/** One entry of `traits_map`. YAML takes the quotes off a lone word, so that stands for itself. */
export function compileTraitValues(source: string): (traits: Traits) => List {
  if (/^[\w-]+$/.test(source) && source !== "external") return () => [source];
  const evaluate = new RuleCompiler(source).whole("list");
  return (traits) => evaluate(factsOf(traits)) as List;
}
