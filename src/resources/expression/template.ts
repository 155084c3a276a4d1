import { PosternError } from "../../common/errors.js";
import { remembering } from "../../common/recent.js";
import { quote } from "../../common/suggest.js";
import { compileValues } from "./compile.js";
import { compilePattern, compileSearch, type Matcher } from "./pattern.js";
import type { Person } from "./scopes.js";
import { parseExpression } from "./syntax.js";

export function isTemplate(text: string): boolean {
  return text.includes("{{") || text.includes("}}");
}

function split(text: string): { prefix: string; source: string; suffix: string } {
  const open = text.indexOf("{{");
  const close = text.lastIndexOf("}}");
  const [prefix, source, suffix] = [
    text.slice(0, open),
    text.slice(open + 2, close),
    text.slice(close + 2),
  ];
  if (
    open < 0 ||
    close < open + 2 ||
    isTemplate(prefix) ||
    isTemplate(suffix) ||
    source.includes("{{")
  ) {
    throw new PosternError(
      "invalid_input",
      `${quote(text)} is not a template`,
      'Use one pair of {{ and }} in a value, like "{{external.team}}" or "app_{{external.team}}".',
    );
  }
  return { prefix, source, suffix };
}

/** The entries that a value stands for: itself, or one for each non-empty value of its template. */
export const compileTemplate: (text: string) => (user: Person) => string[] = remembering((text) => {
  if (!isTemplate(text)) return () => [text];
  const { prefix, source, suffix } = split(text);
  const values = compileValues(source);
  return (user: Person) =>
    values({ user })
      .filter((value) => value !== "")
      .map((value) => prefix + value + suffix);
});

/** A role to request or review: a pattern, `{{regexp.match("...")}}` or `{{regexp.not_match("...")}}`. */
export function compileRoleMatcher(text: string): Matcher {
  if (!isTemplate(text)) return compilePattern(text);
  const { prefix, source, suffix } = split(text);
  const call = parseExpression(source);
  const [pattern, ...others] = call.type === "call" ? call.operands : [];
  const name = call.type === "call" ? call.name : "";
  if (!/^regexp\.(not_)?match$/.test(name) || pattern?.type !== "string" || others.length > 0) {
    throw new PosternError(
      "invalid_input",
      `${quote(text)} is not a pattern for role names`,
      'Write a name, a glob, ^regex$ or {{regexp.match("...")}}. To use traits, see claims_to_roles.',
    );
  }
  const matches = compileSearch(pattern.value);
  const isFramed = compilePattern(`${prefix}*${suffix}`);
  return (role) =>
    isFramed(role) &&
    matches(role.slice(prefix.length, role.length - suffix.length)) === (name === "regexp.match");
}
