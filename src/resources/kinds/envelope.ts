import { Type, type Static, type TObject, type TSchema } from "@sinclair/typebox";
import { checked, choice, inert, labels, object, optional, text, time } from "../schema/fields.js";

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
  name,
  description: optional(text()),
  labels: optional(labels()),
  expires: optional(time()),
  revision: optional(text({ maxLength: 200 })),
  ...inert("id", "namespace"),
});

export type Metadata = Omit<Static<typeof metadataSchema>, "id" | "namespace">;

export interface Envelope<K extends string, Spec> {
  readonly kind: K;
  readonly version: string;
  readonly metadata: Metadata;
  readonly spec: Spec;
}

/** The schema of a whole resource, typed as the resource that it yields. */
export type KindSchema<K extends string, S extends TSchema> = TSchema & {
  static: Envelope<K, Static<S>>;
};

/** `versions` are those that are read. Where there is only one, it may be left out. */
export function resourceSchema<const K extends string, S extends TObject>(
  kind: K,
  versions: readonly string[],
  spec: S,
  metadata: TSchema = metadataSchema,
): KindSchema<K, S> {
  const schema: TSchema = object({
    kind: Type.Literal(kind),
    version: choice(versions, versions.length === 1 ? { default: versions[0] } : {}),
    metadata,
    spec: { ...spec, default: {} },
    ...inert("sub_kind", "status"),
  });
  return schema as KindSchema<K, S>;
}

/** A cluster has one resource of a setting's kind, named after it. */
function settingName(kind: string): string {
  return kind.replaceAll("_", "-");
}

/** Give `spec`'s fields a `default`: they are filled in when the resource is read. */
export function settingSchema<const K extends string, S extends TObject>(
  kind: K,
  version: string,
  spec: S,
): KindSchema<K, S> {
  const fixedName = choice([settingName(kind)], { default: settingName(kind) });
  const named = object({ ...metadataSchema.properties, name: fixedName }, { default: {} });
  return resourceSchema(kind, [version], spec, named);
}
