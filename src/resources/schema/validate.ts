import { Ajv, type ErrorObject } from "ajv";
import { own } from "../../common/own.js";
import { nearest, quote, suggest } from "../../common/suggest.js";
import { rulesOf, type Path, type Report } from "./fields.js";
import { fieldSchema, isMapping, reporting, type SchemaNode } from "./normalize.js";

// The schemas are our own, and checking them against the meta-schema would slow every command.
const ajv = new Ajv({
  allErrors: true,
  verbose: true,
  ownProperties: true,
  strict: false,
  meta: false,
  validateSchema: false,
  code: { optimize: false },
});

const TYPES: Readonly<Record<string, [wanted: string, hint: string]>> = {
  string: ["text", "Give one value, in quotes if it holds any of : # { } [ ] or starts with *."],
  boolean: ["true or false", "Write true or false."],
  integer: ["a whole number", "Write digits only, such as 10."],
  object: ["a mapping", 'Write "name: value" lines, indented below the field.'],
  array: ["a list", "Write it like [a, b]."],
};

/** Reports where the value does not have the schema's shape. Says whether it does. */
export function checkShape(schema: SchemaNode, value: unknown, report: Report): boolean {
  const validate = ajv.compile(schema);
  if (validate(value)) return true;
  const errors = validate.errors ?? [];
  // A misspelt field is also a missing one, and the misspelling is the better message.
  const isUnknown = (error: ErrorObject): number =>
    Number(error.keyword === "additionalProperties");
  for (const error of errors.toSorted((a, b) => isUnknown(b) - isUnknown(a))) {
    const repeatsAnother =
      error.propertyName !== undefined ||
      (error.keyword === "enum" && typeof error.data !== "string");
    if (!repeatsAnother) report(...explain(error, pathOf(error, value), schema));
  }
  return false;
}

function pathOf(error: ErrorObject, root: unknown): Path {
  let value = root;
  return error.instancePath
    .split("/")
    .slice(1)
    .map((part) => {
      const key = part.replaceAll("~1", "/").replaceAll("~0", "~");
      const step = Array.isArray(value) ? Number(key) : key;
      value = own(value as Record<string, unknown>, key);
      return step;
    });
}

// No message repeats a value that is free text: it could be a password in the wrong place.
function explain(error: ErrorObject, path: Path, root: SchemaNode): Parameters<Report> {
  const params = error.params as Record<string, unknown>;
  const limit = String(params.limit);
  switch (error.keyword) {
    case "additionalProperties": {
      const field = String(params.additionalProperty);
      const known = Object.keys((error.parentSchema as SchemaNode).properties ?? {});
      const isWord = /^[a-z_]+$/.test(field) && nearest(field, known) !== undefined;
      // `{password:x}` and the end of `{password: x,y}` are read as fields with no value.
      if (own(error.data as Record<string, unknown>, field) === null && !isWord) {
        const hint = "Put a space after each colon, and quotes around a value with a comma.";
        return [path, "has an unknown field with no value", hint];
      }
      const homes = homesOf(root, field, "");
      const moveIt = `It belongs in ${homes.join(" or ")}. Check the indentation.`;
      const isMisplaced = homes.length > 0 && homes.length <= 3;
      return [[...path, field], "unknown field", isMisplaced ? moveIt : suggest(field, known)];
    }
    case "required":
      return [[...path, String(params.missingProperty)], "is required", "Add this field."];
    case "enum": {
      const known = params.allowedValues as string[];
      return [
        path,
        `unknown value ${quote(String(error.data))}`,
        suggest(String(error.data), known),
      ];
    }
    case "type": {
      const [wanted, hint] = own(TYPES, String(params.type)) ?? [String(params.type), "Change it."];
      return [path, `must be ${wanted}, not ${describe(error.data)}`, hint];
    }
    case "minItems":
    case "minLength":
    case "minProperties":
      return [path, limit === "1" ? "is empty" : `is shorter than ${limit}`, "Fill it in."];
    case "maxLength":
      return [path, `is longer than ${limit} characters`, "Shorten it."];
    case "maxItems":
    case "maxProperties":
      return [path, `has more than ${limit} entries`, "Remove some."];
    case "propertyNames":
      return [path, "has a key that is empty or too long", "Use 1 to 1024 characters."];
    default:
      return [path, error.message ?? "is not valid", "Change the value."];
  }
}

/** The mappings in a schema that have a field of this name. */
function homesOf({ properties = {}, items }: SchemaNode, field: string, place: string): string[] {
  if (items !== undefined) return homesOf(items, field, `${place}[]`);
  const below = Object.entries(properties).flatMap(([name, shape]) =>
    homesOf(shape, field, place === "" ? name : `${place}.${name}`),
  );
  return Object.hasOwn(properties, field) ? [place || "the top level", ...below] : below;
}

function describe(value: unknown): string {
  if (value === null || value === undefined) return "empty";
  if (Array.isArray(value)) return "a list";
  if (typeof value === "object") return "a mapping";
  return typeof value === "string" ? "this text" : `this ${typeof value}`;
}

/** Runs the fields' own checks, inner ones first, on a value that has the right shape. */
export function checkFields(
  schema: SchemaNode,
  value: unknown,
  options: { path: Path; fromConfigFile: boolean; report: Report },
): void {
  const { path, fromConfigFile, report } = options;
  const rules = rulesOf(schema);
  if (rules.configFileOnly === true && !fromConfigFile) {
    report(
      path,
      "can be set only in the server's config file",
      "A resource cannot make the server read its files or variables, or run a command. Move this to the config file.",
    );
    return;
  }
  if (Array.isArray(value) && schema.items !== undefined) {
    for (const [index, item] of value.entries()) {
      checkFields(schema.items, item, { ...options, path: [...path, index] });
    }
  } else if (isMapping(value)) {
    for (const [key, item] of Object.entries(value)) {
      const field = fieldSchema(schema, key);
      if (field !== undefined) checkFields(field, item, { ...options, path: [...path, key] });
    }
  }
  for (const check of rules.checks ?? []) {
    reporting(path, report, () => {
      check(value as never, (below, message, hint) => report([...path, ...below], message, hint));
    });
  }
}
