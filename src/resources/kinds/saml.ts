import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Static } from "@sinclair/typebox";
import { pemBlocks } from "../../pki/pem.js";
import {
  checked,
  choice,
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
import { resourceSchema } from "./envelope.js";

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
  object({ private_key: filledText({ maxLength: 16_384 }), cert: certificate }),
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
  acs: optional(callbackAddress("saml")),
  audience: optional(filledText()),
  service_provider_issuer: optional(filledText()),
  attributes_to_roles: list(
    object({ name: text({ minLength: 1 }), value: valuePattern, roles: mappedRoles }),
    { minItems: 1, maxItems: 1000 },
  ),
  entity_descriptor_url: optional(webAddress),
  entity_descriptor: optional(descriptor),
  issuer: optional(filledText()),
  sso: optional(webAddress),
  cert: optional(certificate),
  signing_key_pair: optional(keyPair),
  assertion_key_pair: optional(keyPair),
  allow_idp_initiated: optional(flag()),
  single_logout_url: optional(webAddress),
  force_authn: optional(
    choice(["yes", "no"], {
      aliases: { true: "yes", false: "no", 0: undefined, 1: "yes", 2: "no" },
    }),
  ),
  preferred_request_binding: optional(choice(["http-redirect", "http-post"])),
  provider: optional(filledText()),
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

export const samlSchema = resourceSchema(
  "saml",
  ["v2"],
  checked(spec, checkProvider),
  connectorMetadata,
);

export type SamlConnector = Static<typeof samlSchema>;
