import {
  Type,
  type TLiteral,
  type TObject,
  type TProperties,
  type TUnion,
} from "@sinclair/typebox";

export const text = Type.String();
export const texts = Type.Array(text);
export const count = Type.Integer({ minimum: 0 });
export const flag = Type.Boolean();
export const time = Type.String({ format: "date-time" });
export const counts = Type.Record(text, count);
export const traits = Type.Record(text, texts);
export const optional = Type.Optional.bind(Type);

export function oneOf<const Word extends string>(...words: Word[]): TUnion<TLiteral<Word>[]> {
  return Type.Union(words.map((word) => Type.Literal(word)));
}

/** Who acted. `user_kind` is 1 for a person and 3 for the system; `with_mfa` is a device's ID. */
export const actor = {
  user: optional(text),
  user_id: optional(text),
  user_kind: optional(count),
  user_roles: optional(texts),
  impersonator: optional(text),
  impersonator_id: optional(text),
  access_requests: optional(texts),
  with_mfa: optional(text),
};

export const connection = { "addr.remote": optional(text), "addr.local": optional(text) };

export const status = { success: flag, error: optional(text), message: optional(text) };

export interface EventType<Keys extends TProperties = TProperties> {
  readonly code: string;
  /** The code when `success` is false, if it has one of its own. */
  readonly failedCode: string | undefined;
  readonly when: string;
  /** The keys that whoever records it gives. A required key is written even when it is empty. */
  readonly keys: TObject<Keys>;
}

export function eventType<Keys extends TProperties>(
  codes: string | [ok: string, failed: string],
  when: string,
  keys: Keys,
): EventType<Keys> {
  const [code, failedCode] = typeof codes === "string" ? [codes] : codes;
  return { code, failedCode, when, keys: Type.Object(keys) };
}
