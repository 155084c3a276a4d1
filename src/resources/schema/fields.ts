// Building blocks for the schema of a file that people write. Each is plain JSON Schema for ajv;
// what JSON Schema cannot say hangs on a symbol, which ajv and JSON.stringify do not see.
import {
  Optional,
  Type,
  type SchemaOptions,
  type Static,
  type TArray,
  type TBoolean,
  type TInteger,
  type TObject,
  type TOptional,
  type TProperties,
  type TSchema,
  type TString,
  type TUnknown,
  type TUnsafe,
} from "@sinclair/typebox";
import { parseDuration } from "../../common/duration.js";
import { parseTime } from "./time.js";

export type Path = readonly (string | number)[];
/** Reports a problem at a path below the value being checked. */
export type Report = (path: Path, message: string, hint: string) => void;

export interface FieldRules {
  /** Rewrites a scalar's text. Undefined leaves the field out. May throw a PosternError. */
  readonly rewrite?: (text: string) => string | undefined;
  /** Run once the shape is right. They report problems or throw a PosternError. */
  readonly checks?: readonly ((value: never, report: Report) => void)[];
  readonly configFileOnly?: boolean;
  readonly meaning?: string;
  readonly otherwise?: string;
  /** What an `unenforced` field asks for, and the values that do not. */
  readonly unsupported?: string;
  readonly harmless?: readonly string[];
}

/** Shown in place of a secret. Sent back, it means "keep the stored one". */
export const REDACTED = "<redacted>";

const RULES = Symbol("field rules");

export function rulesOf(schema: TSchema): FieldRules {
  return (schema as { [RULES]?: FieldRules })[RULES] ?? {};
}

function withRules<S extends TSchema>(schema: S, rules: FieldRules): S {
  return { ...schema, [RULES]: { ...rulesOf(schema), ...rules } };
}

/** `meaning` goes into the reference. `otherwise` says what holds if no `default` fills the field. */
export function described<S extends TSchema>(schema: S, meaning: string, otherwise?: string): S {
  return withRules(schema, { meaning, otherwise });
}

export function optional<S extends TSchema>(
  schema: S,
  meaning?: string,
  otherwise?: string,
): TOptional<S> {
  return Optional(meaning ? described(schema, meaning, otherwise) : schema) as TOptional<S>;
}

/** A mapping with known fields. With `{ default: {} }` it is there even if left out. */
export function object<P extends TProperties>(fields: P, options: SchemaOptions = {}): TObject<P> {
  return Type.Object(fields, { additionalProperties: false, ...options });
}

/** A mapping whose keys the user chooses. Read it with `own`. */
export function dictionary<S extends TSchema>(value: S): TUnsafe<Record<string, Static<S>>> {
  return Type.Unsafe({
    type: "object",
    additionalProperties: value,
    propertyNames: { minLength: 1, maxLength: 1024 },
    maxProperties: 1000,
  });
}

/** `"prod "` looks like `prod`, and would slip past a deny on it. */
export function labels(value: TString = text()): TUnsafe<Record<string, string>> {
  return checked(dictionary(value), (all, report) => {
    for (const [key, written] of Object.entries(all)) {
      if (key === key.trim() && written === written.trim()) continue;
      report([key], "this label begins or ends with a space", "Remove the space.");
    }
  });
}

/** A single value is read as a list of one. */
export function list<S extends TSchema>(item: S, options: SchemaOptions = {}): TArray<S> {
  return Type.Array(item, { maxItems: 10_000, ...options });
}

/** A number or boolean is read as the text that was written. */
export function text(options: SchemaOptions = {}): TString {
  return Type.String({ maxLength: 8192, ...options });
}

/** Loses the space around it. If that leaves nothing, the field counts as left out. */
export function filledText(options: SchemaOptions = {}): TString {
  return withRules(text(options), { rewrite: (written) => written.trim() || undefined });
}

/** Text in the form that `rewrite` gives it. */
export function rewritten(rewrite: FieldRules["rewrite"]): TString {
  return withRules(text(), { rewrite });
}

/** Also reads yes, no, on and off. */
export function flag(options: SchemaOptions = {}): TBoolean {
  return Type.Boolean(options);
}

export function integer(options: SchemaOptions = {}): TInteger {
  return Type.Integer({ minimum: 0, maximum: 2 ** 31 - 1, ...options });
}

/** One of some words. `aliases` gives other spellings, such as the numbers in Teleport's exports. */
export function choice<const W extends readonly string[]>(
  words: W,
  {
    aliases = {},
    ...options
  }: SchemaOptions & { aliases?: Record<string, W[number] | undefined> } = {},
): TUnsafe<W[number]> {
  return withRules(Type.Unsafe<W[number]>({ type: "string", enum: [...words], ...options }), {
    rewrite(written) {
      const word = written.trim().toLowerCase();
      if (Object.hasOwn(aliases, word)) return aliases[word];
      return word === "" ? undefined : (words.find((w) => w.toLowerCase() === word) ?? written);
    },
  });
}

/** Stays text; `parseDuration` is sure to read it. */
export function duration(options: SchemaOptions = {}): TString {
  return checked(text({ title: "duration", ...options }), parseDuration);
}

/** Becomes RFC 3339 in UTC. The zero time means "not set", and leaves the field out. */
export function time(): TString {
  return { ...rewritten(parseTime), title: "time" };
}

/** `check` may be a parser: what it throws is the problem, and what it returns is dropped. */
export function checked<S extends TSchema>(
  schema: S,
  check: (value: Static<S>, report: Report) => void,
): S {
  return withRules(schema, { checks: [...(rulesOf(schema).checks ?? []), check] });
}

/** A field that reaches into the host. It is refused in a resource and never shown by the API. */
export function configFileOnly<S extends TSchema>(schema: S): S {
  return withRules(schema, { configFileOnly: true });
}

/** Fields that are kept as written and have no effect. Only for those that restrict nothing here. */
export function inert<const N extends string>(...names: N[]): Record<N, TOptional<TUnknown>> {
  const fields = names.map((name) => [name, Optional(Type.Unknown())]);
  return Object.fromEntries(fields) as Record<N, TOptional<TUnknown>>;
}

/** A value as one word, whether it was written as a boolean, a number or text. */
export function wordOf(value: unknown): string {
  return JSON.stringify(value).replaceAll('"', "").toLowerCase();
}

const SWITCHED_OFF = ["", "false", "no", "off", "0"];

/** A restriction that postern does not enforce: refused unless it is empty, off or one of `harmless`. */
export function unenforced(feature: string, ...harmless: string[]): TOptional<TUnknown> {
  const isOff = (value: unknown): boolean =>
    typeof value === "object"
      ? Object.values(value ?? {}).every(isOff)
      : [...SWITCHED_OFF, ...harmless].includes(wordOf(value));
  return Optional(
    checked(withRules(Type.Unknown(), { unsupported: feature, harmless }), (value, report) => {
      if (isOff(value)) return;
      report(
        [],
        `postern does not support ${feature}, and will not ignore a setting that asks for it`,
        "Remove the field or switch it off.",
      );
    }),
  );
}
