import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Static } from "@sinclair/typebox";
import { pemBlocks } from "../../pki/pem.js";
import {
  checked,
  choice,
  described,
  filledText,
  flag,
  inert,
  list,
  object,
  optional,
  REDACTED,
  text,
  unenforced,
  type Report,
} from "../schema/fields.js";
import {
  callbackAddress,
  commonFields,
  connectorMetadata,
  mappedRoles,
  valuePattern,
  webAddress,
} from "./connector-fields.js";
import { declareKind } from "./envelope.js";

const MAX_DESCRIPTOR_LENGTH = 1024 * 1024;

/** The certificates in PEM text, or the one in bare base64. None if any is damaged. */
export function certificatesIn(written: string): X509Certificate[] {
  const blocks = pemBlocks(written, "CERTIFICATE");
  try {
    const each = blocks.length > 0 ? blocks : [Buffer.from(written, "base64")];
    return each.map((block) => new X509Certificate(block));
  } catch {
    return [];
  }
}

const certificate = checked(filledText({ maxLength: 65_536 }), (value, report) => {
  if (certificatesIn(value).length > 0) return;
  report([], "is not a certificate", "Give it in PEM, from -----BEGIN CERTIFICATE-----.");
});

const keyPair = checked(
  object({
    private_key: described(filledText({ maxLength: 16_384 }), "RSA in PEM, with no passphrase"),
    cert: described(certificate, "Its certificate"),
  }),
  ({ private_key, cert }, report) => {
    if (private_key === REDACTED || isRsaPair(private_key, cert)) return;
    const hint = "Give the certificate's own RSA key in PEM, with no passphrase.";
    report(["private_key"], "is not the RSA key of cert", hint);
  },
);

function isRsaPair(privateKey: string, cert: string): boolean {
  try {
    const key = createPrivateKey(pemBlocks(privateKey, "PRIVATE KEY").join(""));
    return (
      key.asymmetricKeyType === "rsa" && certificatesIn(cert)[0]?.checkPrivateKey(key) === true
    );
  } catch {
    return false;
  }
}

// Only a first look: the XML is parsed at a login, by code that most servers never load.
const descriptor = checked(filledText({ maxLength: MAX_DESCRIPTOR_LENGTH }), (value, report) => {
  if (/<\/(?:[\w.-]{1,50}:)?IDPSSODescriptor\s*>/.test(value)) return;
  const hint = "Give the provider's whole metadata XML. An address goes in entity_descriptor_url.";
  report([], "does not describe an identity provider", hint);
});

const spec = object({
  acs: optional(
    callbackAddress("saml"),
    "Where the provider posts its answer; `/NAME` may follow",
    "https://PUBLIC-ADDRESS/v1/webapi/saml/acs",
  ),
  audience: optional(filledText(), "The audience to expect", "service_provider_issuer"),
  service_provider_issuer: optional(filledText(), "postern's entity ID", "acs"),
  attributes_to_roles: described(
    list(
      object({
        name: described(text({ minLength: 1 }), "The attribute"),
        value: valuePattern,
        roles: mappedRoles,
      }),
      { minItems: 1, maxItems: 1000 },
    ),
    "Which attributes give which roles. The NameID names the user, and cannot be transient",
  ),
  entity_descriptor_url: optional(webAddress, "The provider's metadata, fetched. It wins"),
  entity_descriptor: optional(descriptor, "The provider's metadata, pinned"),
  issuer: optional(filledText(), "The provider's entity ID", "from the metadata"),
  sso: optional(webAddress, "The provider's login address", "from the metadata"),
  cert: optional(certificate, "The provider's certificate", "from the metadata"),
  signing_key_pair: optional(keyPair, "Signs requests", "one that the cluster makes"),
  assertion_key_pair: optional(keyPair, "For encrypted assertions"),
  allow_idp_initiated: optional(
    flag(),
    "Accept web logins that begin at the provider. A stolen assertion then works for whoever posts it first",
  ),
  single_logout_url: optional(
    webAddress,
    "A logout here sends the browser there. A signed request to `/v1/webapi/saml/slo` ends that user's logins here",
  ),
  force_authn: optional(
    choice(["yes", "no"], {
      aliases: { true: "yes", false: "no", 0: undefined, 1: "yes", 2: "no" },
    }),
    "Make the provider ask for a login anew",
  ),
  preferred_request_binding: optional(
    choice(["http-redirect", "http-post"]),
    "`http-post` is also used if the metadata has no other",
    "http-redirect",
  ),
  provider: optional(filledText(), "`ping` chooses `http-post`; others have no effect"),
  ...commonFields,
  mfa: unenforced("a second factor that the provider checks for each session"),
  credentials: unenforced("fetching groups from Microsoft Graph"),
  ...inert("user_matchers", "include_subject", "entra_id_groups_provider"),
});

function checkProvider(given: Static<typeof spec>, report: Report): void {
  if (given.entity_descriptor ?? given.entity_descriptor_url) return;
  if (given.issuer && given.sso && given.cert) return;
  const hint = "Give entity_descriptor, or entity_descriptor_url, or all of issuer, sso and cert.";
  report([], "does not say who the identity provider is", hint);
}

export const samlKind = declareKind({
  kind: "saml",
  versions: ["v2"],
  summary: "A connector for login through a SAML provider.",
  example: {
    metadata: { name: "corp" },
    spec: {
      entity_descriptor_url: "https://idp.example.com/metadata",
      attributes_to_roles: [{ name: "groups", value: "dba", roles: ["access"] }],
    },
  },
  metadata: connectorMetadata,
  spec: checked(spec, checkProvider),
});

export type SamlConnector = Static<typeof samlKind.schema>;
