import {
  Type,
  type TLiteral,
  type TObject,
  type TProperties,
  type TUnion,
} from "@sinclair/typebox";

/** An object that refuses unknown fields, so that a misspelt restriction is never ignored. */
export function Fields<Properties extends TProperties>(
  properties: Properties,
): TObject<Properties> {
  return Type.Object(properties, { additionalProperties: false });
}

export function OneOf<const Word extends string>(words: readonly Word[]): TUnion<TLiteral<Word>[]> {
  return Type.Union(words.map((word) => Type.Literal(word)));
}

export const Name = Type.String({ minLength: 1, maxLength: 255 });
export const Names = Type.Array(Name, { maxItems: 256 });
export const Sentence = Type.String({ maxLength: 4096 });
export const Password = Type.String({ maxLength: 1024 });
export const Duration = Type.String({ maxLength: 40, description: "Such as 30m, 12h or 7d" });
export const Time = Type.String({ maxLength: 40, description: "RFC 3339" });
export const Pems = Type.Array(Type.String(), { description: "Certificates in PEM" });
export const Traits = Type.Record(Type.String(), Type.Array(Type.String()));
export const ByName = Fields({ name: Name });
