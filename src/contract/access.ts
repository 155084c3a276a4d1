import { Type, type Static } from "@sinclair/typebox";
import { FilterFields } from "./resources.js";
import { Fields, Name, Names, OneOf, type Routes } from "./schema.js";

const Texts = Type.Array(Type.String());
const AnyName = Type.String({ maxLength: 1024 });

const ObjectRules = Type.Array(
  Type.Object({ match: Type.Record(Type.String(), Texts), permissions: Texts }),
);

/** How a right is held. All are absent for one that a plain login gives. */
export const GroundFields = {
  access_requests: Type.Optional(
    Type.Array(Type.String(), { description: "The approved requests that a login must take up" }),
  ),
  expires: Type.Optional(Type.String({ description: "When the first request behind it ends" })),
  impersonates: Type.Optional(
    Type.String({ description: "The user to sign a certificate as, who may be the person" }),
  ),
  impersonated_roles: Type.Optional(
    Type.Array(Type.String(), { description: "The roles to sign that certificate with" }),
  ),
};
const Grounds = Type.Object(GroundFields);
export type Grounds = Static<typeof Grounds>;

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
} as const satisfies Routes;
