import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import {
  compilePattern,
  compileRegex,
  compileSearch,
  replaceMatches,
  type Matcher,
} from "./pattern.js";
import { need, type Facts, type ValueType } from "./scopes.js";

type List = readonly string[];

export interface Builtin {
  /** Where a list is wanted, a string counts as a list of one. */
  readonly takes: readonly ValueType[];
  /** Whether the last parameter may be given any number of times. */
  readonly repeats?: boolean;
  /** With `repeats`, the fewest arguments, if that is not one for each parameter. */
  readonly least?: number;
  readonly gives: ValueType;
  /** A variable that must be in scope for the function to be. */
  readonly needs?: string;
  /** The parameter that is a pattern, so that a bad one is found before it is used. */
  readonly pattern?: readonly [index: number, compile: (source: string) => unknown];
  readonly call: (operands: never, facts: Facts) => unknown;
}

/** `dev-*` is meant as a glob: as a regular expression it would match any text with `dev` in it. */
function compileMatch(source: string): Matcher {
  const isGlob = source.includes("*") && !/[\\^$|?+()[\]{}]|\.\*/.test(source);
  return isGlob ? compilePattern(source) : compileSearch(source);
}

function localPart(address: string): string {
  const bare = /<([^<>]*)>$/.exec(address.trim())?.[1] ?? address.trim();
  const [local = "", domain = "", ...rest] = bare.split("@");
  if (local === "" || domain === "" || rest.length > 0 || /[\s<>(),;:"]/.test(bare)) {
    throw new PosternError(
      "invalid_input",
      `${quote(address)} is not an email address`,
      "Correct the trait.",
    );
  }
  return local;
}

/** Whether each phrase is somewhere in the resource's name, description or labels, in any case. */
export function matchesSearch(
  { metadata }: NonNullable<Facts["resource"]>,
  phrases: List,
): boolean {
  const labels = Object.entries(metadata.labels ?? {}).map(([key, value]) => `${key}=${value}`);
  const text = [metadata.name, metadata.description, ...labels].join("\n").toLowerCase();
  return phrases.every((phrase) => text.includes(phrase.toLowerCase()));
}

function eachItem(change: (item: string) => string): Builtin {
  return { takes: ["list"], gives: "list", call: ([items]: [List]) => items.map(change) };
}

const BUILTINS: Readonly<Record<string, Builtin>> = {
  contains: {
    takes: ["list", "string"],
    gives: "boolean",
    call: ([items, item]: [List, string]) => items.includes(item),
  },
  contains_any: {
    takes: ["list", "list"],
    gives: "boolean",
    call: ([items, wanted]: [List, List]) => wanted.some((item) => items.includes(item)),
  },
  contains_all: {
    takes: ["list", "list"],
    gives: "boolean",
    // False for no items, or a database without the labels in question would match for everyone.
    call: ([items, wanted]: [List, List]) =>
      wanted.length > 0 && wanted.every((item) => items.includes(item)),
  },
  equals: {
    takes: ["list", "list"],
    gives: "boolean",
    call: ([left, right]: [List, List]) =>
      left.length === right.length && left.every((item, index) => item === right[index]),
  },
  hasPrefix: {
    takes: ["string", "string"],
    gives: "boolean",
    call: ([text, prefix]: [string, string]) => text.startsWith(prefix),
  },
  set: { takes: ["list"], repeats: true, gives: "list", call: (lists: List[]) => lists.flat() },
  "regexp.match": {
    takes: ["list", "string"],
    gives: "boolean",
    pattern: [1, compileMatch],
    call: ([items, source]: [List, string]) => items.some(compileMatch(source)),
  },
  "regexp.replace": {
    takes: ["list", "string", "string"],
    gives: "list",
    // Not in a query, which anyone may send: nested replacements make much text from little.
    needs: "user.metadata.name",
    pattern: [1, compileRegex],
    call: ([items, source, replacement]: [List, string, string]) =>
      items.flatMap((item) => replaceMatches(compileRegex(source), item, replacement) ?? []),
  },
  "email.local": eachItem(localPart),
  "strings.upper": eachItem((item) => item.toUpperCase()),
  "strings.lower": eachItem((item) => item.toLowerCase()),
  labels_matching: {
    takes: ["string"],
    gives: "list",
    needs: "labels",
    pattern: [0, compilePattern],
    call([source]: [string], facts) {
      const matches = compilePattern(source);
      const labels = Object.entries(need(facts, "resource").metadata.labels ?? {});
      return labels.filter(([key]) => matches(key)).map(([, value]) => value);
    },
  },
  search: {
    takes: ["string"],
    repeats: true,
    gives: "boolean",
    needs: "labels",
    call: (phrases: List, facts) => matchesSearch(need(facts, "resource"), phrases),
  },
};

export const FUNCTIONS: ReadonlyMap<string, Builtin> = new Map(Object.entries(BUILTINS));
