import { Type, type Static, type TObject, type TSchema } from "@sinclair/typebox";
import {
  checked,
  choice,
  described,
  inert,
  labels,
  object,
  optional,
  text,
  time,
} from "../schema/fields.js";

export const ORIGIN_LABEL = "teleport.dev/origin";

const MAX_NAME_LENGTH = 255;

const name = checked(text({ minLength: 1, maxLength: MAX_NAME_LENGTH }), (value, report) => {
  // A slash parts KIND/NAME, and a path segment of dots never reaches the API.
  if (/[\p{Cc}\p{Cs}\p{Bidi_Control}/]|^\s|\s$|^\.\.?$/u.test(value)) {
    report(
      [],
      "a name cannot hold a slash or a control character, begin or end with a space, or be . or ..",
      "Choose another name.",
    );
  }
});

export const metadataSchema = object({
  name: described(name, "Unique in its kind. No slash or control character"),
  description: optional(text(), "Free text"),
  labels: optional(labels(), "For roles to match, and for filters"),
  expires: optional(time(), "When the resource ceases to exist"),
  revision: optional(text({ maxLength: 200 }), "From `get`. A write with an old one is refused"),
  ...inert("id", "namespace"),
});

export type Metadata = Omit<Static<typeof metadataSchema>, "id" | "namespace">;

export interface Envelope<K extends string, Spec> {
  readonly kind: K;
  readonly version: string;
  readonly metadata: Metadata;
  readonly spec: Spec;
}

interface KindParts<K extends string, S extends TObject> {
  readonly kind: K;
  /** Those that are read. Where there is only one, it may be left out. */
  readonly versions: readonly string[];
  /** Another word for it in commands. */
  readonly shortName?: string;
  readonly summary: string;
  /** For the reference: a resource without its kind and version. */
  readonly example: object;
  readonly metadata?: TSchema;
  readonly spec: S;
}

export interface KindDeclaration<K extends string, S extends TObject> extends KindParts<K, S> {
  /** Of a whole resource, typed as the resource that it yields. */
  readonly schema: TSchema & { static: Envelope<K, Static<S>> };
}

/** All that there is to say of a kind. List the result in `../kinds.ts`. */
export function declareKind<const K extends string, S extends TObject>(
  parts: KindParts<K, S>,
): KindDeclaration<K, S> {
  const { kind, versions, spec, metadata = metadataSchema } = parts;
  const schema: TSchema = object({
    kind: Type.Literal(kind),
    version: choice(versions, versions.length === 1 ? { default: versions[0] } : {}),
    metadata,
    spec: { ...spec, default: {} },
    ...inert("sub_kind", "status"),
  });
  return { ...parts, schema: schema as KindDeclaration<K, S>["schema"] };
}

/** A kind of which a cluster has one resource, named after it. Give `spec`'s fields a `default`. */
export function declareSetting<const K extends string, S extends TObject>(
  parts: KindParts<K, S>,
): KindDeclaration<K, S> {
  const only = parts.kind.replaceAll("_", "-");
  const fields = { ...metadataSchema.properties, name: choice([only], { default: only }) };
  return declareKind({ ...parts, metadata: object(fields, { default: {} }) });
}
