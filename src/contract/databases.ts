import { Type, type Static } from "@sinclair/typebox";
import { Fields, Name, OneOf, Sentence, Time, type Routes } from "./schema.js";

const DatabaseFilter = Fields({
  name: Type.Optional(Name),
  /** `key=value,key=value`; all must match. */
  labels: Type.Optional(Sentence),
  search: Type.Optional(Sentence),
  /** A predicate expression. */
  query: Type.Optional(Type.String({ maxLength: 8192 })),
});
export type DatabaseFilter = Static<typeof DatabaseFilter>;

const DatabaseHealth = Type.Object({
  status: OneOf(["healthy", "unhealthy", "unknown"]),
  message: Type.Optional(Type.String()),
  checked: Type.Optional(Time),
});
export type DatabaseHealth = Static<typeof DatabaseHealth>;

const DatabaseSummary = Type.Object({
  name: Type.String(),
  description: Type.String(),
  protocol: Type.String(),
  uri: Type.String(),
  labels: Type.Record(Type.String(), Type.String()),
  /** What the caller may use; `*` stands for any. */
  db_users: Type.Array(Type.String()),
  db_names: Type.Array(Type.String()),
  db_roles: Type.Array(Type.String()),
  /** What a `*` above does not include. */
  denied_db_users: Type.Array(Type.String()),
  denied_db_names: Type.Array(Type.String()),
  /** The caller gets an account in their own name. */
  provisioned: Type.Boolean(),
  health: DatabaseHealth,
});
export type DatabaseSummary = Static<typeof DatabaseSummary>;

export const DATABASE_ROUTES = {
  "GET /v1/databases": {
    summary: "The databases that the caller's roles reach",
    query: DatabaseFilter,
    response: Type.Object({ databases: Type.Array(DatabaseSummary) }),
  },
} as const satisfies Routes;
