// The one reader of the YAML and JSON files that people write.
import type { Static, TSchema } from "@sinclair/typebox";
import { PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import { decodeResourceFile } from "./decode.js";
import type { Path, Report } from "./fields.js";
import { normalize } from "./normalize.js";
import { checkFields, checkShape } from "./validate.js";
import { parseYaml, type SourceDocument } from "./yaml.js";

const MAX_PROBLEMS_SHOWN = 10;

export function readDocuments(bytes: Uint8Array, fileName: string): SourceDocument[] {
  return parseYaml(decodeResourceFile(bytes, fileName), fileName);
}

/** Wraps a value that code made, and that so has no lines. */
export function documentOf(value: unknown): SourceDocument {
  return { value, place: () => "" };
}

/** The document's value, normalised and with defaults. Build the schema from `fields.ts`. */
export function checkDocument<S extends TSchema>(
  schema: S,
  document: SourceDocument,
  { fromConfigFile = false } = {},
): Static<S> {
  const problems: PosternError[] = [];
  const report: Report = (path, message, hint) => {
    if (problems.length < MAX_PROBLEMS_SHOWN) {
      problems.push(problemAt(document, path, message, hint));
    }
  };
  const value = normalize(schema, document.value, [], report);
  if (problems.length === 0 && checkShape(schema, value, report)) {
    checkFields(schema, value, { path: [], fromConfigFile, report });
  }

  const [first, ...others] = problems;
  if (first === undefined) return value;
  const more = others.map(({ message, hint }) => `\nAlso: ${message}. ${hint}`);
  throw new PosternError("invalid_input", first.message, first.hint + more.join(""));
}

/** An error that names the file, the line and the field. */
export function problemAt(
  document: SourceDocument,
  path: Path,
  message: string,
  hint: string,
): PosternError {
  const parts = [document.place(path), formatPath(path), message];
  return new PosternError("invalid_input", parts.filter((part) => part !== "").join(": "), hint);
}

function formatPath(path: Path): string {
  const steps = path.map((step) => {
    if (typeof step === "number") return `[${step}]`;
    return /^[\w-]{1,100}$/.test(step) ? `.${step}` : `[${quote(step)}]`;
  });
  return steps.join("").replace(/^\./, "");
}
