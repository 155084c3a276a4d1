import { ITSELF, type Facts, type Traits } from "./facts.js";

/** Whether a trait's value of today keeps the promise of its released one. Either may be missing. */
type Rule = (released: string | undefined, today: string | undefined) => boolean;

const includes = (all = "", some = "") =>
  some.split("|").every((each) => each === "" || all.split("|").includes(each));
const includesTypes = (all = "", some = "") =>
  includes(all, "any") || includes(all.replace("number", "number|integer"), some);

const stays: Rule = (released, today) => released === undefined || today === released;
const onlyGrows: Rule = (released, today) => includes(today, released);
const isNotNew: Rule = (released, today) => today === undefined || today === released;
const noHigher: Rule = (released = "0", today) => today === undefined || +today <= +released;
const noLower: Rule = (released, today) => today === undefined || +today >= Number(released);

/** Any other trait stays as it is: `always`, `short`, `default`, `status` and so on. */
const RULES: Record<string, Rule> = {
  takes: (released, today) => includesTypes(today, released),
  gives: (released, today) => released === undefined || includesTypes(released, today ?? "any"),
  values: (released, today) => today === undefined || (!!released && includes(today, released)),
  aliases: onlyGrows,
  callers: onlyGrows,
  labels: onlyGrows,
  required: isNotNew,
  pattern: isNotNew,
};

function ruleFor(trait: string, released: Traits): Rule {
  // An output that had any value may well be narrowed to some.
  if (trait === "values" && released.gives && !released.values) return stays;
  if (trait.startsWith("min")) return noHigher;
  if (trait.startsWith("max")) return noLower;
  return RULES[trait] ?? stays;
}

/** What would break a program that was written against the release. Additions do not. */
export function breaches(released: Facts, today: Facts): string[] {
  return Object.entries(released).flatMap(([owner, parts]) =>
    today[owner] === undefined
      ? [`${owner}: is gone`]
      : breachesOfParts(parts, today[owner]).map((breach) => `${owner}: ${breach}`),
  );
}

function breachesOfParts(released: Facts[string], today: Facts[string]): string[] {
  const found = [];
  for (const [part, before] of Object.entries(released)) {
    const now = today[part];
    if (now === undefined) {
      if (!isInside(part, released, today)) found.push(`${part} is gone`);
      continue;
    }
    for (const trait of Object.keys({ ...before, ...now })) {
      if (ruleFor(trait, before)(before[trait], now[trait])) continue;
      const change = `had ${show(trait, before)}, and now has ${show(trait, now)}`;
      found.push(part === ITSELF ? change : `${part} ${change}`);
    }
  }
  for (const [part, now] of Object.entries(today)) {
    if (part in released || !("required" in now) || isInside(part, today, released)) continue;
    found.push(`${part} is new and required`);
  }
  return found;
}

/** Whether it lies inside a part that only one side has, and so comes and goes with that. */
function isInside(part: string, side: Facts[string], otherSide: Facts[string]): boolean {
  const parent = /^(.+)(\[\]|\.[^.]+)$/.exec(part)?.[1] ?? ITSELF;
  return parent in side && !(parent in otherSide);
}

function show(trait: string, all: Traits): string {
  if (all[trait] === undefined) return `no "${trait}"`;
  return all[trait] === "" ? `"${trait}"` : `"${trait}=${all[trait]}"`;
}
