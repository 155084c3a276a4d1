import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  visit,
  type Document,
  type Scalar,
  type YAMLError,
} from "yaml";
import { PosternError } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { quote } from "../../common/suggest.js";
import type { Path } from "./fields.js";
import { Unquoted } from "./normalize.js";

/** One document of a file, not yet checked. */
export interface SourceDocument {
  readonly value: unknown;
  /** `file:line:column` of a field, or of its nearest ancestor. Empty for a value made by code. */
  place(path: Path): string;
}

type Refuse = (offset: number, cause: string, hint: string) => never;

const MAX_ALIASES = 100;
const MAX_DEPTH = 64;
const QUOTE_IT = "Put the value in quotes.";
const STAR = ["a value that starts with * is read as an alias", `Put it in quotes: '*'.`] as const;

const TAG = ["a value that starts with ! is read as a tag", QUOTE_IT] as const;
const ODD_SPACE = ["there is a no-break or invisible space here", "Type ordinary spaces."] as const;

/** In our own words where the library's would repeat the text, which could be a password. */
const SYNTAX_ERRORS: Readonly<Record<string, readonly [cause: string, hint: string]>> = {
  BAD_ALIAS: STAR,
  BAD_DQ_ESCAPE: ["a backslash in double quotes starts an escape", "Use single quotes."],
  BAD_SCALAR_START: ["a value cannot start with this character", QUOTE_IT],
  TAB_AS_INDENT: ["this line is indented with a tab", "Indent with spaces."],
  TAG_RESOLVE_FAILED: TAG,
  UNEXPECTED_TOKEN: ["unexpected text", "Check the quotes, brackets and indentation up to here."],
};

/** Reads YAML, and so JSON. Empty documents are left out. */
export function parseYaml(text: string, fileName: string): SourceDocument[] {
  const lineCounter = new LineCounter();
  const at = (offset: number): string => {
    const { line, col } = lineCounter.linePos(offset);
    return `${fileName}:${line}:${col}`;
  };
  const refuse: Refuse = (offset, cause, hint) => {
    throw new PosternError("invalid_input", `${at(offset)}: ${cause}`, hint);
  };

  // The library's own search for repeated keys takes quadratic time.
  const options = { lineCounter, merge: true, prettyErrors: false, uniqueKeys: false };
  const documents = parseAllDocuments(separateJsonValues(text), {
    ...options,
    schema: "core",
    resolveKnownTags: false,
  });
  return documents.flatMap((document) => {
    const error =
      document.errors[0] ?? document.warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
    if (error !== undefined) refuse(error.pos[0], ...explain(error, text));
    prepare(document, refuse);
    const value = toValue(document, refuse);
    return value === null ? [] : [{ value, place: (path: Path) => at(offsetOf(document, path)) }];
  });
}

/** JSON values that follow one another, as jq prints them, become documents on the same lines. */
function separateJsonValues(text: string): string {
  if (!/^\s*\{\s*"/.test(text) || /^---/m.test(text)) return text;
  return text.replace(/(?<=\})([ \t]*\n\s*?)^(?=\{)/gm, "$1--- ");
}

function explain(error: YAMLError, text: string): readonly [string, string] {
  const [line = ""] = text.slice(text.lastIndexOf("\n", error.pos[0] - 1) + 1).split("\n", 1);
  if (line.startsWith("```")) return ["this is a Markdown fence", "Remove the ``` lines."];
  if (/^\s*\/[/*]/.test(line)) return ["this is no comment here", "Start a comment with #."];
  if (line.includes("\u00A0")) return ODD_SPACE;
  return (
    own(SYNTAX_ERRORS, error.code) ?? [
      error.message,
      "Check the indentation, and put quotes around a value that holds any of : # { } [ ].",
    ]
  );
}

/** Refuses what YAML would read as something other than its writer meant. */
function prepare(document: Document, refuse: Refuse): void {
  const anchors = new Map<string, unknown>();
  let aliases = 0;
  visit(document, {
    Node(role, node, ancestors) {
      const offset = node.range?.[0] ?? 0;
      if (ancestors.length > 2 * MAX_DEPTH) {
        refuse(offset, `nested deeper than ${MAX_DEPTH} levels`, "Flatten it.");
      }
      if (isAlias(node)) {
        const target = anchors.get(node.source);
        if (target === undefined) refuse(offset, ...STAR);
        if (ancestors.some((each) => each === target)) {
          refuse(offset, "this alias refers to what contains it", "Write the value out.");
        }
        if (++aliases > MAX_ALIASES) {
          refuse(offset, `more than ${MAX_ALIASES} aliases`, "Write some of the values out.");
        }
      } else if (node.anchor !== undefined) anchors.set(node.anchor, node);

      // YAML drops a lone !, which would turn a negated condition into its opposite.
      if (node.tag === "!") refuse(offset, ...TAG);
      if (role === "key" && (isMap(node) || isSeq(node))) {
        refuse(offset, "{{ without quotes is read as a mapping", `Write it like "{{internal.x}}".`);
      }
      if (isScalar(node)) prepareScalar(node, role === "key", refuse);
      if (isMap(node)) refuseRepeatedKeys(node.items, refuse);
    },
  });
}

function prepareScalar(node: Scalar, isKey: boolean, refuse: Refuse): void {
  const { value, source = "" } = node;
  const offset = node.range?.[0] ?? 0;
  if (node.type === "PLAIN" && /^[“”‘’„]/.test(source)) {
    refuse(offset, "curly quotes would become part of the value", `Use straight quotes: ' or ".`);
  }
  if (node.type === "PLAIN" && /^[\u00A0\u200B\u3000]|[\u00A0\u200B\u3000]$|:\u00A0/.test(source)) {
    refuse(offset, ...ODD_SPACE);
  }
  if (isKey && typeof value !== "symbol") node.value = source;
  else if (typeof value === "number" || typeof value === "boolean") {
    node.value = new Unquoted(value, source);
  }
}

function refuseRepeatedKeys(pairs: readonly { key: unknown }[], refuse: Refuse): void {
  const seen = new Set<string>();
  for (const { key } of pairs) {
    if (!isScalar(key) || key.source === undefined || key.source === "<<") continue;
    if (seen.has(key.source)) {
      refuse(
        key.range?.[0] ?? 0,
        `${quote(key.source)} is given twice`,
        "Keep one. Between two resources, put a line with ---.",
      );
    }
    seen.add(key.source);
  }
}

function toValue(document: Document.Parsed, refuse: Refuse): unknown {
  try {
    // The count includes the anchored value itself.
    return document.toJS({ maxAliasCount: MAX_ALIASES + 1 });
  } catch {
    return refuse(
      document.range[0],
      `this document's aliases expand more than ${MAX_ALIASES} times, or << merges what is no mapping`,
      "Write the values out.",
    );
  }
}

function offsetOf(document: Document.Parsed, path: Path): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find(({ key }) => isScalar(key) && key.value === step)
      : undefined;
    const next: unknown = isSeq(node) && typeof step === "number" ? node.items[step] : pair?.key;
    if (isNode(next)) {
      offset = next.range?.[0] ?? offset;
      node = pair === undefined ? next : pair.value;
    } else if (step !== 0) break; // 0 may be a single value that was read as a list
  }
  return offset;
}
