import { RE2JS } from "re2js";
import { messageOf, PosternError } from "../../common/errors.js";
import { remembering } from "../../common/recent.js";
import { quote } from "../../common/suggest.js";

export type Matcher = (text: string) => boolean;

const MAX_REGEX_SIZE = 4000;
const REGEXES_KEPT = 1024;
const REGEX_PART =
  /\{(\d+),?(\d*)\}|\\[xpP]\{[^}]*\}|\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]])*\]|./gs;

/** RE2, so matching takes time linear in the text. */
export const compileRegex: (source: string) => RE2JS = remembering((source) => {
  const unusable = (cause: string, hint: string): PosternError =>
    new PosternError(
      "invalid_input",
      `${quote(source)} is not a usable regular expression: ${cause}`,
      hint,
    );
  if (source.length > MAX_REGEX_SIZE || unrolledSize(source) > MAX_REGEX_SIZE) {
    throw unusable(
      `it is longer than ${MAX_REGEX_SIZE} characters with its repeats written out`,
      "Shorten it.",
    );
  }
  try {
    return RE2JS.compile(source);
  } catch (error) {
    const cause = messageOf(error).replace("error parsing regexp: ", "").slice(0, 200);
    throw unusable(cause, "Use RE2 syntax, which has no look-around and no back-references.");
  }
}, REGEXES_KEPT);

/** The compiler writes out every `{n}`, which takes seconds for a short but much repeated text. */
function unrolledSize(source: string): number {
  const groupStarts: number[] = [];
  let size = 0;
  let last = 0;
  for (const [part, least, most] of source.matchAll(REGEX_PART)) {
    if (least !== undefined) {
      size += last * Math.max(0, Number(most || least) - 1);
    } else if (part === "(") {
      groupStarts.push(size++);
    } else {
      const length = part.startsWith("\\Q") ? part.length : 1;
      size += length;
      last = part === ")" ? size - (groupStarts.pop() ?? 0) : length;
    }
  }
  return size;
}

/** Whether the text holds a match. Label values repeat across databases, so answers are kept. */
export const compileSearch: (source: string) => Matcher = remembering((source) => {
  const regex = compileRegex(source);
  return remembering((text) => regex.matcher(text).find(), 256);
}, REGEXES_KEPT);

export function isRegex(pattern: string): boolean {
  return pattern.startsWith("^") && pattern.endsWith("$");
}

/** `^...$` is a regular expression. Anything else must match whole, with `*` for any text. */
export function compilePattern(pattern: string): Matcher {
  if (isRegex(pattern)) return compileSearch(pattern);
  const [prefix = "", ...middle] = pattern.split("*");
  const suffix = middle.pop();
  if (suffix === undefined) return (text) => text === pattern;
  return (text) => {
    if (!text.startsWith(prefix)) return false;
    let position = prefix.length;
    for (const part of middle) {
      const found = text.indexOf(part, position);
      if (found < 0) return false;
      position = found + part.length;
    }
    return text.length - suffix.length >= position && text.endsWith(suffix);
  };
}

/** A pattern as a regular expression for the whole text, in which each `*` of a glob is a group. */
export function compileWhole(pattern: string): RE2JS {
  const literals = pattern.split("*").map((part) => RE2JS.quote(part));
  // Alone first, so that a mistake is quoted as it was written.
  if (isRegex(pattern)) compileRegex(pattern);
  return compileRegex(`^(?:${isRegex(pattern) ? pattern : literals.join("(.*)")})$`);
}

/** Replaces every match, with `$1` or `${name}` for groups. Undefined if there is no match. */
export function replaceMatches(
  regex: RE2JS,
  text: string,
  replacement: string,
): string | undefined {
  const matcher = regex.matcher(text);
  const group = (reference: string): string => {
    const index = /^\d+$/.test(reference) ? Number(reference) : regex.namedGroups()[reference];
    return typeof index === "number" && index <= regex.groupCount()
      ? (matcher.group(index) ?? "")
      : "";
  };
  let result: string | undefined;
  let position = 0;
  while (matcher.find()) {
    // As in Go, an empty match right after another does not count.
    if (result !== undefined && matcher.end() === position) continue;
    const expanded = replacement.replace(
      /\$(?:\$|\{(\w+)\}|(\w+))/g,
      (_, braced?: string, bare?: string) => {
        const reference = braced ?? bare;
        return reference === undefined ? "$" : group(reference);
      },
    );
    result = (result ?? "") + text.slice(position, matcher.start()) + expanded;
    position = matcher.end();
    if (result.length > 8192) {
      throw new PosternError("too_large", "a replacement grew past 8192 characters", "Shorten it.");
    }
  }
  return result === undefined ? undefined : result + text.slice(position);
}
