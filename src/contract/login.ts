import { Type, type Static } from "@sinclair/typebox";
import { Csr } from "./certificates.js";
import { Code } from "./mfa.js";
import { Duration, Fields, Name, Names, Password, Pems, Time, Traits } from "./schema.js";
import { ConnectorInfo } from "./sso.js";
import { AutoUpdate } from "./updates.js";

/** GET /v1/webapi/ping, open to all. */
export const ClusterInfo = Type.Object({
  cluster_name: Type.String(),
  server_version: Type.String(),
  public_addr: Type.String(),
  host_cas: Pems,
  local_auth: Type.Boolean(),
  connectors: Type.Array(ConnectorInfo),
  default_auth: Type.Optional(
    Type.String({ description: "local or KIND/NAME. Left out if a connector must be chosen" }),
  ),
  message_of_the_day: Type.Optional(Type.String()),
  auto_update: AutoUpdate,
});
export type ClusterInfo = Static<typeof ClusterInfo>;

/** POST /v1/login, answered with a `UserCertificate`. POST /v1/logout revokes it. */
export const LoginRequest = Fields({
  user: Name,
  password: Password,
  second_factor_token: Type.Optional(Code),
  csr: Csr,
  ttl: Type.Optional(Duration),
  access_requests: Type.Optional(Names),
});
export type LoginRequest = Static<typeof LoginRequest>;

/** GET /v1/whoami */
export const WhoAmI = Type.Object({
  cluster_name: Type.String(),
  user: Type.String(),
  roles: Type.Array(Type.String()),
  traits: Traits,
  access_requests: Type.Array(Type.String()),
  impersonator: Type.Optional(Type.String()),
  expires: Time,
});
export type WhoAmI = Static<typeof WhoAmI>;

/** PUT /v1/password */
export const PasswordChange = Fields({ old_password: Password, new_password: Password });
export type PasswordChange = Static<typeof PasswordChange>;

/** GET /v1/webapi/invitations/:token. POST there takes an `InvitationAcceptance`, and answers alike. */
export const InvitationInfo = Type.Object({ user: Type.String(), expires: Time });
export type InvitationInfo = Static<typeof InvitationInfo>;

export const InvitationAcceptance = Fields({ password: Password });
export type InvitationAcceptance = Static<typeof InvitationAcceptance>;
