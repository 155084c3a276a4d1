// A surface is a set of facts, and this is their form in memory and in a file.
import { groupBy } from "../../../src/common/group-by.js";

/** Such as `{ takes: "string", required: "" }`. compare.ts says what each trait promises. */
export type Traits = Record<string, string>;
/** The traits of each part, such as `--format`, of each owner, such as `postern db ls`. */
export type Facts = Record<string, Record<string, Traits>>;

/** The part that stands for its owner as a whole. */
export const ITSELF = ".";

/** Owners get a heading together where that saves this many lines. */
const WORTH_SHARING = 20;

/** Leaves out what is undefined or false. A list becomes `a|b`. */
export function traits(values: Record<string, unknown>): Traits {
  const word = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const text = (value) => (value === true ? "" : [value].flat().map(word).join("|"));
  const present = Object.entries(values).filter(([, each]) => each !== undefined && each !== false);
  return Object.fromEntries(
    present.map(([name, each]) => [name, text(each).replace(/\s/g, encodeURIComponent)]),
  );
}

/** A heading names owners, and each indented line below it is one of their parts. */
export function printFacts(facts: Facts): string {
  const all = Object.keys(facts)
    .sort()
    .flatMap((owner) =>
      Object.entries(facts[owner]).map((part) => ({ owner, line: lineOf(...part) })),
    );
  const ownersOf = new Map(
    [...groupBy(all, ({ line }) => line)].map(([line, same]) => [line, same.map((e) => e.owner)]),
  );
  const together = (line) => ownersOf.get(line).join(", ");
  const sharedLines = groupBy([...ownersOf.keys()], together);
  const headingOf = ({ owner, line }) => {
    const saved = sharedLines.get(together(line)).length * (ownersOf.get(line).length - 1);
    return saved >= WORTH_SHARING && !line.startsWith(`  ${ITSELF}`) ? together(line) : owner;
  };
  return [...groupBy(all, headingOf)]
    .map(([heading, below]) =>
      [wrap(heading), ...new Set(below.map(({ line }) => line)), ""].join("\n"),
    )
    .join("");
}

function wrap(heading: string): string {
  return heading.replace(/(?=.{100})(.{1,99},) /g, "$1\n");
}

function lineOf(part: string, all: Traits): string {
  const words = Object.entries(all).map(([name, value]) => (value ? `${name}=${value}` : name));
  return `  ${part}  ${words.join(" ")}`.trimEnd();
}

export function parseFacts(text: string): Facts {
  const facts: Facts = {};
  let owners: string[] = [];
  for (const line of text.trimEnd().replaceAll(",\n", ", ").split("\n")) {
    if (!line.startsWith(" ")) {
      owners = line.split(", ");
      continue;
    }
    const [part, words = ""] = line.trim().split("  ");
    const pairs = [...words.matchAll(/([^ =]+)=?(\S*)/g)].map(([, name, value]) => [name, value]);
    for (const owner of owners) (facts[owner] ??= {})[part] = Object.fromEntries(pairs);
  }
  return facts;
}
