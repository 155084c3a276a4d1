import { Type, type Static } from "@sinclair/typebox";
import { Csr, UserCertificate } from "./certificates.js";
import { Duration, Fields, Name, Names, OneOf, Traits, type Routes } from "./schema.js";

/** As `ClusterInfo` lists it. */
export const ConnectorInfo = Type.Object({
  type: OneOf(["oidc", "saml", "github"]),
  name: Type.String(),
  display: Type.String(),
});

const ConnectorReference = Type.String({ maxLength: 300, description: "NAME or KIND/NAME" });
const Token = Type.String({ maxLength: 100 });

const callback = Type.String({
  maxLength: 2048,
  description: "Where the browser takes the code, such as http://127.0.0.1:PORT/callback",
});

const SsoTestRequest = Fields({
  file: Fields({
    name: Type.String({ maxLength: 4096, description: "For messages" }),
    content: Type.String({ description: "A connector, and any login rules and roles, in base64" }),
  }),
  callback,
});

const SsoStart = Type.Object({
  url: Type.String({ description: "Where to send the browser" }),
  form: Type.Optional(
    Type.Record(Type.String(), Type.String(), { description: "If set, it is posted to url" }),
  ),
  secret: Type.String({ description: "Shown with the code. It never goes to the browser" }),
});
export type SsoStart = Static<typeof SsoStart>;

const SsoProof = Fields({ code: Token, secret: Token });
export type SsoProof = Static<typeof SsoProof>;

const Texts = Type.Array(Type.String());

/** It goes as far as the login did. */
const SsoTestReport = Type.Object({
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

const fromProvider = { public: true, crossSite: true, bodyLimit: 512 * 1024 } as const;
const callbackRoute = { summary: "Take the provider's answer", public: true } as const;
const assertionRoute = { summary: "Take a SAML provider's answer", ...fromProvider };
const logoutRoute = { summary: "Take a SAML logout message", ...fromProvider };

export const SSO_ROUTES = {
  "POST /v1/sso/logins": {
    summary: "Begin a login through a connector",
    public: true,
    body: Fields({ connector: ConnectorReference, callback }),
    response: SsoStart,
  },
  "POST /v1/sso/logins/certificate": {
    summary: "Trade the code that the browser brought for a certificate",
    public: true,
    body: Fields({
      ...SsoProof.properties,
      csr: Csr,
      ttl: Type.Optional(Duration),
      access_requests: Type.Optional(Names),
    }),
    response: UserCertificate,
  },
  "POST /v1/sso/tests": {
    summary: "Begin a trial login through the connector in a file",
    body: SsoTestRequest,
    response: SsoStart,
    bodyLimit: 4 * 1024 * 1024,
  },
  "POST /v1/sso/tests/result": {
    summary: "Trade the code that the browser brought for a trial's report",
    public: true,
    body: SsoProof,
    response: SsoTestReport,
  },
  "GET /v1/sso/saml/export": {
    summary: "The certificate and the metadata to give a SAML provider",
    query: Fields({ connector: Type.Optional(Name) }),
    response: Type.Object({
      cert: Type.String({ description: "Signs postern's requests" }),
      metadata: Type.Optional(Type.String({ description: "XML, if the connector exists" })),
    }),
  },
  "GET /v1/webapi/sso/login": {
    summary: "Begin a web login",
    public: true,
    query: Fields({
      connector: ConnectorReference,
      redirect: Type.Optional(Type.String({ maxLength: 8192, description: "A path under /web/" })),
      moved: Type.Optional(Type.Boolean({ description: "Set by the server" })),
    }),
  },
  "GET /v1/webapi/sso/finish": {
    summary: "Finish a web login, and get the session cookie",
    public: true,
    query: Fields({ code: Token }),
  },
  "GET /v1/webapi/oidc/callback": callbackRoute,
  "GET /v1/webapi/github/callback": callbackRoute,
  "POST /v1/webapi/saml/acs": assertionRoute,
  "POST /v1/webapi/saml/acs/:connector": assertionRoute,
  "GET /v1/webapi/saml/slo": logoutRoute,
  "POST /v1/webapi/saml/slo": logoutRoute,
} as const satisfies Routes;
