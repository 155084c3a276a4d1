import { Type, type Static } from "@sinclair/typebox";
import {
  Duration,
  Fields,
  Name,
  Names,
  OneOf,
  Password,
  Time,
  Traits,
  type Routes,
} from "./schema.js";

/** Each trait given is replaced, and an empty list removes it. */
const UserUpdate = Fields({ roles: Type.Optional(Names), traits: Type.Optional(Traits) });

const UserReset = Fields({
  password: Type.Optional(Password),
  invitation_ttl: Type.Optional(Duration),
});
export type UserReset = Static<typeof UserReset>;

const Enrolment = Type.Object({
  invitation: Type.Optional(Type.Object({ url: Type.String(), expires: Time })),
});
export type Enrolment = Static<typeof Enrolment>;

const UserList = Type.Object({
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

export const USER_ROUTES = {
  "GET /v1/users": { summary: "List users", response: UserList },
  "POST /v1/users": {
    summary: "Add a user, with a password or an invitation",
    /** Without a password, the answer holds an invitation. */
    body: Fields({
      name: Name,
      roles: Names,
      traits: Type.Optional(Traits),
      password: Type.Optional(Password),
      invitation_ttl: Type.Optional(Duration),
    }),
    response: Enrolment,
  },
  "PATCH /v1/users/:name": { summary: "Change a user's roles or traits", body: UserUpdate },
  "DELETE /v1/users/:name": { summary: "Remove a user" },
  "POST /v1/users/:name/reset": {
    summary: "Replace a user's password, remove their MFA devices, and end their logins",
    body: UserReset,
    response: Enrolment,
  },
} as const satisfies Routes;
