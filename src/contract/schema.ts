import {
  Type,
  type TLiteral,
  type TObject,
  type TProperties,
  type TSchema,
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

export const JSON_LINES = "application/x-ndjson; charset=utf-8";

/** The input of a route is one object: the parameters of its path, and its query or its body. */
export interface RouteSpec {
  readonly summary: string;
  /** For a parameter of the path that is not a `Name`. */
  readonly params?: Readonly<Record<string, TSchema>>;
  /** For a GET or a DELETE. */
  readonly query?: TObject;
  readonly body?: TObject;
  /** Under `JSON_LINES`, one line. Without it and `produces`, the answer has no body. */
  readonly response?: TSchema;
  readonly mayBeEmpty?: true;
  /** The media type of an answer that is given as text or as a stream. */
  readonly produces?: string;
  /** In bytes: 1 MiB by default, 32 KiB on a public route. */
  readonly bodyLimit?: number;
  /** Anyone may call it. Under /v1, these are limited per address. */
  readonly public?: true;
  /** Lets in a locked user, with no roles. */
  readonly despiteLock?: true;
  /** Another site's form posts to it, so it must not act on the session cookie. */
  readonly crossSite?: true;
  readonly webSocket?: true;
}

export type Routes = Readonly<
  Record<`${"GET" | "POST" | "PUT" | "PATCH" | "DELETE"} /${string}`, RouteSpec>
>;
