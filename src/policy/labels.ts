import { own } from "../common/own.js";
import { compilePattern } from "../resources/expression/pattern.js";
import type { Labels } from "../resources/expression/scopes.js";

/** For each key, the patterns of which one must match that label's value. */
export type LabelSelector = Readonly<Record<string, readonly string[]>>;

/** Every key must be there and match. `'*': '*'` matches anything, and an empty selector nothing. */
export function compileLabelSelector(
  selector: LabelSelector,
): (labels: Labels | undefined) => boolean {
  if (own(selector, "*")?.includes("*") === true) return () => true;
  const keys = Object.entries(selector).map(([key, values]) => ({
    key,
    patterns: values.map(compilePattern),
  }));
  if (keys.length === 0) return () => false;
  return (labels) => {
    for (const { key, patterns } of keys) {
      const value = own(labels, key);
      if (value === undefined || !patterns.some((matches) => matches(value))) return false;
    }
    return true;
  };
}
