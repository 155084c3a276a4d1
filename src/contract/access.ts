import { Type, type Static } from "@sinclair/typebox";
import { AccessImpact, GroundFields } from "./holding.js";
import { FilterFields } from "./resources.js";
import { Fields, Name, Names, OneOf, type Routes } from "./schema.js";

const Texts = Type.Array(Type.String());
const AnyName = Type.String({ maxLength: 1024 });

const ObjectRules = Type.Array(
  Type.Object({ match: Type.Record(Type.String(), Texts), permissions: Texts }),
);

const AccessExplanation = Type.Object({
  allowed: Type.Boolean(),
  reason: Type.String(),
  role: Type.Optional(Type.String()),
  rule: Type.Optional(Type.String()),
  nearest_miss: Type.Optional(
    Type.String({ description: "The role that comes closest to allowing it" }),
  ),
  roles: Type.Array(Type.Object({ name: Type.String(), misses: Texts })),
  provisioning: Type.Optional(
    Type.Object({
      mode: OneOf(["keep", "best_effort_drop"]),
      db_roles: Texts,
      db_permissions: Type.Object({ allow: ObjectRules, deny: ObjectRules }),
    }),
  ),
  /** The role or setting whose require_session_mfa holds here. */
  session_mfa_required_by: Type.Optional(Type.String()),
  requestable_roles: Texts,
  remarks: Texts,
  ...GroundFields,
});
export type AccessExplanation = Static<typeof AccessExplanation>;

/** One role's way into one database: each of `db_users` goes with each of `db_names`. */
const AccessEntry = Type.Object({
  user: Type.String(),
  db_service: Type.String(),
  role: Type.String(),
  db_users: Texts,
  db_names: Texts,
  denied_db_users: Texts,
  denied_db_names: Texts,
  provisioned: Type.Boolean(),
  db_roles: Texts,
  ...GroundFields,
});
export type AccessEntry = Static<typeof AccessEntry>;

export const ACCESS_ROUTES = {
  "GET /v1/access/explain": {
    summary: "Say whether a connection would be allowed, and which rule decides",
    query: Fields({
      user: Type.Optional(Name),
      db_service: Name,
      db_user: Type.Optional(AnyName),
      db_name: Type.Optional(AnyName),
      db_roles: Type.Optional(Names),
      with_roles: Type.Optional(Names),
      replication: Type.Optional(Type.Boolean()),
    }),
    response: AccessExplanation,
  },
  "GET /v1/access": {
    summary: "List who can reach which database",
    query: Fields({
      user: Type.Optional(Name),
      db_service: Type.Optional(Name),
      ...FilterFields,
      limit: Type.Optional(Type.Integer({ minimum: 1, maximum: 100_000 })),
    }),
    response: Type.Object({
      entries: Type.Array(AccessEntry),
      truncated: Type.Boolean(),
    }),
  },
  "GET /v1/access/narrowed": {
    summary: "List the grants that release 0.1.0 made and this one does not",
    response: AccessImpact,
  },
} as const satisfies Routes;
