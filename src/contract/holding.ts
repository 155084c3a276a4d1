// From where a right is held, and what a change does to it.
import { Type, type Static, type TObject } from "@sinclair/typebox";
import { OneOf } from "./schema.js";

/** How a right is held. All are absent for one that a plain login gives. */
export const GroundFields = {
  access_requests: Type.Optional(
    Type.Array(Type.String(), { description: "The approved requests that a login must take up" }),
  ),
  expires: Type.Optional(
    Type.String({ description: "When the user or the first request behind it ends" }),
  ),
  impersonates: Type.Optional(
    Type.String({ description: "The user to sign a certificate as, who may be the person" }),
  ),
  impersonated_roles: Type.Optional(
    Type.Array(Type.String(), { description: "The roles to sign that certificate with" }),
  ),
};
export type Grounds = Static<TObject<typeof GroundFields>>;

const AccessChange = Type.Object({
  user: Type.String(),
  effect: OneOf(["gain", "loss"]),
  db_service: Type.Optional(Type.String({ description: "Absent for a right in postern itself" })),
  what: Type.String(),
  ...GroundFields,
  later: Type.Optional(
    Type.Boolean({
      description: "It counts once a lock has gone, or an approved request has started",
    }),
  ),
  held_otherwise: Type.Optional(
    Type.Boolean({
      description:
        "It was held before the gain, or is after the loss, by a request or an impersonation",
    }),
  ),
});
export type AccessChange = Static<typeof AccessChange>;

export const AccessImpact = Type.Object({
  changes: Type.Array(AccessChange),
  truncated: Type.Boolean(),
  unknown: Type.Optional(
    Type.Array(Type.String(), {
      description: "Where postern could not look. More may change there",
    }),
  ),
});
export type AccessImpact = Static<typeof AccessImpact>;
