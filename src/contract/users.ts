import { Type, type Static } from "@sinclair/typebox";
import { Duration, Fields, Name, Names, OneOf, Password, Time, Traits } from "./schema.js";

/** POST /v1/users. Without a password, the answer holds an invitation. */
export const NewUser = Fields({
  name: Name,
  roles: Names,
  traits: Type.Optional(Traits),
  password: Type.Optional(Password),
  invitation_ttl: Type.Optional(Duration),
});
export type NewUser = Static<typeof NewUser>;

/** PATCH /v1/users/:name. Each trait given is replaced, and an empty list removes it. */
export const UserUpdate = Fields({ roles: Type.Optional(Names), traits: Type.Optional(Traits) });
export type UserUpdate = Static<typeof UserUpdate>;

/** POST /v1/users/:name/reset */
export const UserReset = Fields({
  password: Type.Optional(Password),
  invitation_ttl: Type.Optional(Duration),
});
export type UserReset = Static<typeof UserReset>;

export const Enrolment = Type.Object({
  invitation: Type.Optional(Type.Object({ url: Type.String(), expires: Time })),
});
export type Enrolment = Static<typeof Enrolment>;

/** GET /v1/users */
export const UserList = Type.Object({
  users: Type.Array(
    Type.Object({
      name: Type.String(),
      roles: Type.Array(Type.String()),
      traits: Traits,
      password: OneOf(["set", "invited", "locked", "none"]),
      mfa_devices: Type.Integer(),
    }),
  ),
});
export type UserList = Static<typeof UserList>;
