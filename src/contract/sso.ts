import { Type, type Static } from "@sinclair/typebox";
import { Csr } from "./certificates.js";
import { Duration, Fields, Name, Names, OneOf, Traits } from "./schema.js";

/** As `ClusterInfo` lists it. */
export const ConnectorInfo = Type.Object({
  type: OneOf(["oidc", "saml", "github"]),
  name: Type.String(),
  display: Type.String(),
});
export type ConnectorInfo = Static<typeof ConnectorInfo>;

export const ConnectorReference = Type.String({ maxLength: 300, description: "NAME or KIND/NAME" });
export const Token = Type.String({ maxLength: 100 });

const callback = Type.String({
  maxLength: 2048,
  description: "Where the browser takes the code, such as http://127.0.0.1:PORT/callback",
});

/** POST /v1/sso/logins, answered with an `SsoStart`. */
export const SsoLoginRequest = Fields({ connector: ConnectorReference, callback });
export type SsoLoginRequest = Static<typeof SsoLoginRequest>;

/** POST /v1/sso/tests, answered with an `SsoStart`. */
export const SsoTestRequest = Fields({
  file: Fields({
    name: Type.String({ maxLength: 4096, description: "For messages" }),
    content: Type.String({ description: "A connector, and any login rules and roles, in base64" }),
  }),
  callback,
});
export type SsoTestRequest = Static<typeof SsoTestRequest>;

export const SsoStart = Type.Object({
  url: Type.String({ description: "Where to send the browser" }),
  form: Type.Optional(
    Type.Record(Type.String(), Type.String(), { description: "If set, it is posted to url" }),
  ),
  secret: Type.String({ description: "Shown with the code. It never goes to the browser" }),
});
export type SsoStart = Static<typeof SsoStart>;

/** POST /v1/sso/tests/result, answered with an `SsoTestReport`. */
export const SsoProof = Fields({ code: Token, secret: Token });
export type SsoProof = Static<typeof SsoProof>;

/** POST /v1/sso/logins/certificate, answered with a `UserCertificate`. */
export const SsoRedemption = Fields({
  ...SsoProof.properties,
  csr: Csr,
  ttl: Type.Optional(Duration),
  access_requests: Type.Optional(Names),
});
export type SsoRedemption = Static<typeof SsoRedemption>;

const Texts = Type.Array(Type.String());

/** It goes as far as the login did. */
export const SsoTestReport = Type.Object({
  connector: Type.String(),
  success: Type.Boolean(),
  error: Type.Optional(Type.Object({ message: Type.String(), hint: Type.String() })),
  user: Type.Optional(Type.String()),
  claims: Type.Optional(Traits),
  applied_login_rules: Type.Optional(Texts),
  traits: Type.Optional(Traits),
  mappings: Type.Optional(
    Type.Array(
      Type.Object({ claim: Type.String(), value: Type.String(), matched: Texts, roles: Texts }),
    ),
  ),
  roles: Type.Optional(Texts),
  warnings: Texts,
});
export type SsoTestReport = Static<typeof SsoTestReport>;

/** GET /v1/sso/saml/export */
export const SamlExportQuery = Fields({ connector: Type.Optional(Name) });
export const SamlExport = Type.Object({
  cert: Type.String({ description: "Signs postern's requests" }),
  metadata: Type.Optional(Type.String({ description: "XML, if the connector exists" })),
});
export type SamlExport = Static<typeof SamlExport>;

/** What a logout answers if the provider has a session to end too. Otherwise it has no body. */
export interface SingleLogout {
  logout_url: string;
}
