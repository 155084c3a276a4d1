import type { TSchema } from "@sinclair/typebox";
import { PosternError } from "../../common/errors.js";
import { own } from "../../common/own.js";
import { rulesOf, type Path, type Report } from "./fields.js";

/** An unquoted number or boolean. Where text is wanted, `1.10` and `007` must stay as written. */
export class Unquoted {
  constructor(
    readonly value: number | boolean,
    readonly written: string,
  ) {}
}

/** The parts of JSON Schema that say where to descend. */
export interface SchemaNode extends TSchema {
  type?: string;
  properties?: Record<string, SchemaNode>;
  additionalProperties?: SchemaNode | boolean;
  items?: SchemaNode;
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === "object" &&
    value !== null &&
    !Array.isArray(value) &&
    !(value instanceof Unquoted)
  );
}

export function fieldSchema(schema: SchemaNode, key: string): SchemaNode | undefined {
  const other = schema.additionalProperties;
  return own(schema.properties, key) ?? (typeof other === "object" ? other : undefined);
}

/** Turns a thrown PosternError into a problem at `path`. */
export function reporting<T>(path: Path, report: Report, action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    report(path, error.message, error.hint);
    return undefined;
  }
}

/** A copy of the value in the form that the schema asks for. What does not fit is left for ajv. */
export function normalize(schema: SchemaNode, value: unknown, path: Path, report: Report): unknown {
  if (schema.type === "object" && isMapping(value)) {
    return normalizeMapping(schema, value, path, report);
  }
  if (schema.items !== undefined) {
    const item = schema.items;
    const items: unknown[] = Array.isArray(value) ? value : [value];
    return items.map((each, index) => normalize(item, each, [...path, index], report));
  }

  const written = writtenText(value);
  if (written === undefined) return plain(value);
  if (schema.type === "string") {
    const { rewrite } = rulesOf(schema);
    return rewrite === undefined ? written : reporting(path, report, () => rewrite(written));
  }
  if (schema.type === "boolean" && /^(true|yes|on|y)$/i.test(written)) return true;
  if (schema.type === "boolean" && /^(false|no|off|n)$/i.test(written)) return false;
  if (schema.type === "integer" && /^[+-]?\d[\d_]*$/.test(written)) {
    return Number(written.replaceAll("_", ""));
  }
  return plain(value);
}

function normalizeMapping(
  schema: SchemaNode,
  value: Record<string, unknown>,
  path: Path,
  report: Report,
): unknown {
  const result = new Map<string, unknown>();
  // In the schema's order, so that a resource prints the same however it was written.
  for (const key of new Set([...Object.keys(schema.properties ?? {}), ...Object.keys(value)])) {
    const field = fieldSchema(schema, key);
    const given = own(value, key);
    if (field === undefined) {
      if (given !== undefined) result.set(key, plain(given));
      continue;
    }
    // An empty field is one left out. An empty dictionary entry stays: its key may restrict.
    const present = given ?? (field === schema.additionalProperties ? emptyOf(field) : undefined);
    const read = (from: unknown): unknown =>
      from === undefined ? undefined : normalize(field, from, [...path, key], report);
    const normal = read(present) ?? read(field.default);
    if (normal !== undefined) result.set(key, normal);
  }
  return Object.fromEntries(result);
}

function emptyOf(schema: SchemaNode): unknown {
  if (schema.type === "array") return [];
  return schema.type === "object" ? {} : "";
}

function writtenText(value: unknown): string | undefined {
  if (value instanceof Unquoted) return value.written;
  const isScalar = ["string", "number", "boolean"].includes(typeof value);
  return isScalar ? String(value) : undefined;
}

function plain(value: unknown): unknown {
  if (value instanceof Unquoted) {
    // JSON could not hold these exactly.
    const isInexact = typeof value.value === "number" && !(Math.abs(value.value) <= 2 ** 53);
    return isInexact ? value.written : value.value;
  }
  if (Array.isArray(value)) return value.map(plain);
  if (!isMapping(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, plain(each)]));
}
