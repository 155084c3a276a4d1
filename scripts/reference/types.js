// A JSON Schema's type and limits, in words.
import { code, codes, number } from "./markdown.js";

const TYPES = { string: "text", object: "mapping" };
const FORMATS = { "date-time": "time", uuid: "UUID" };

/** `usual` has the limits that the page states once, and that so go unsaid. */
export function typeOf(schema, usual = {}) {
  const { title, format, type, items, anyOf } = schema;
  if ("const" in schema) return code(schema.const);
  if (schema.enum) return codes(schema.enum);
  if (anyOf?.every((each) => "const" in each)) return codes(anyOf.map((each) => each.const));
  if (anyOf) return [...new Set(anyOf.map((each) => typeOf(each, usual)))].join(" or ");

  const limit = (key) => (schema[key] === usual[key] ? undefined : schema[key]);
  const entry = entryOf(schema);
  if (items) {
    const count = range(schema.minItems, limit("maxItems"));
    const each = plural(typeOf(items, usual));
    if (count === "1 or more") return `non-empty list of ${each}`;
    return `list of ${count} ${each}`.replace("  ", " ");
  }
  if (entry) return `map of ${plural(typeOf(entry, usual))}`;
  const name = title ?? FORMATS[format] ?? TYPES[type] ?? type ?? "anything";
  const values = range(limit("minimum"), limit("maximum"));
  if (values) return `${name}, ${range(schema.minimum, limit("maximum"))}`;
  return limit("maxLength") ? `${name} of up to ${number(schema.maxLength)} characters` : name;
}

/** The schema of the values of a mapping whose keys the writer chooses. */
export function entryOf({ additionalProperties, patternProperties = {} }) {
  return [additionalProperties, ...Object.values(patternProperties)].find((each) => each?.type);
}

function plural(type) {
  return type.replace(/^(non-empty )?(text|integer|list|mapping|map)\b/, "$&s");
}

function range(least, most) {
  if (least === undefined) return most === undefined ? "" : `up to ${number(most)}`;
  return most === undefined ? `${number(least)} or more` : `${number(least)} to ${number(most)}`;
}

/** Names with their types, which text goes without, and the names inside a mapping. */
export function keyList(properties) {
  const entries = Object.entries(properties).map(([key, schema]) => {
    const inner = Object.keys((schema.items ?? schema).properties ?? {});
    const type = typeOf({
      ...schema,
      minimum: undefined,
      maxLength: undefined,
      maxItems: undefined,
    });
    if (type === "text") return code(key);
    return `${code(key)} (${type}${inner.length > 0 ? ` with ${codes(inner)}` : ""})`;
  });
  return entries.join(", ");
}
