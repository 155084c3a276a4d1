import type { Static, TSchema } from "@sinclair/typebox";
import { Ajv, type ErrorObject } from "ajv";
import { PosternError } from "../common/errors.js";
import { printable } from "../common/printable.js";

type Part = "path" | "query" | "body";

// The schemas are our own, and compiling the meta-schema would hold up the first request.
const OPTIONS = {
  strict: false,
  useDefaults: true,
  logger: false,
  validateSchema: false,
  meta: false,
  code: { optimize: false },
} as const;
const forJson = new Ajv(OPTIONS);
// A URL holds only text, so numbers, booleans and lists of one are read from it.
const forUrls = new Ajv({ ...OPTIONS, coerceTypes: "array" });

/** Checks one part of a request. Ajv compiles a schema at its first use, and keeps it. */
export function validated<Schema extends TSchema>(
  part: Part,
  schema: Schema,
  value: unknown,
): Static<Schema> {
  const matches = (part === "body" ? forJson : forUrls).compile(schema);
  if (matches(value)) return value;
  throw new PosternError(
    "invalid_input",
    printable(describe(part, matches.errors ?? []).slice(0, 300)),
    "Correct the request. GET /v1/openapi.json describes every route.",
  );
}

function describe(part: Part, errors: ErrorObject[]): string {
  const [first] = errors;
  const field = first?.instancePath.slice(1).replaceAll("/", ".") ?? "";
  const place = field === "" ? `the request's ${part}` : `"${field}" in the request's ${part}`;
  if (first?.keyword === "additionalProperties") {
    return `${place} has an unknown field "${String(first.params.additionalProperty)}"`;
  }
  const words = errors.filter(({ keyword }) => keyword === "const");
  if (words.length > 0) {
    return `${place} must be one of ${words.map(({ params }) => String(params.allowedValue)).join(", ")}`;
  }
  return `${place} ${first?.message ?? "is not valid"}`;
}
