import { Type, type Static } from "@sinclair/typebox";
import { Csr, UserCertificate } from "./certificates.js";
import { Code } from "./mfa.js";
import {
  Duration,
  Fields,
  Name,
  Names,
  Password,
  Pems,
  Time,
  Traits,
  type Routes,
} from "./schema.js";
import { ConnectorInfo } from "./sso.js";
import { AutoUpdate } from "./updates.js";

const ClusterInfo = Type.Object({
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

const LoginRequest = Fields({
  user: Name,
  password: Password,
  second_factor_token: Type.Optional(Code),
  csr: Csr,
  ttl: Type.Optional(Duration),
  access_requests: Type.Optional(Names),
});
export type LoginRequest = Static<typeof LoginRequest>;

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

const PasswordChange = Fields({ old_password: Password, new_password: Password });

const InvitationInfo = Type.Object({ user: Type.String(), expires: Time });

/** It has a body only if the identity provider has a session to end too. */
export const logout = {
  despiteLock: true,
  response: Type.Object({ logout_url: Type.String() }),
  mayBeEmpty: true,
} as const;

export const LOGIN_ROUTES = {
  "GET /v1/webapi/ping": {
    summary: "What a client needs before it logs in",
    public: true,
    response: ClusterInfo,
  },
  "POST /v1/login": {
    summary: "Trade a password for a certificate",
    public: true,
    body: LoginRequest,
    response: UserCertificate,
  },
  "POST /v1/logout": { summary: "Revoke this login and its certificates", ...logout },
  "GET /v1/whoami": { summary: "Who the caller is", response: WhoAmI },
  "PUT /v1/password": { summary: "Change one's own password", body: PasswordChange },
  "GET /v1/webapi/invitations/:token": {
    summary: "Whom an invitation is for",
    public: true,
    response: InvitationInfo,
  },
  "POST /v1/webapi/invitations/:token": {
    summary: "Accept an invitation by choosing a password",
    public: true,
    body: Fields({ password: Password }),
    response: InvitationInfo,
  },
} as const satisfies Routes;
