import type { Static } from "@sinclair/typebox";
import {
  checked,
  choice,
  described,
  duration,
  filledText,
  flag,
  inert,
  list,
  object,
  optional,
  REDACTED,
  text,
  unenforced,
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

const ANY_TENANT = /^https:\/\/login\.microsoftonline\.\w+\/(common|organizations|consumers)\b/i;

const issuer = checked(webAddress, (value, report) => {
  if (value.includes("/.well-known/")) {
    report([], "is the discovery document, not the issuer", "Leave out /.well-known/ and on.");
  } else if (ANY_TENANT.test(value)) {
    const hint = "Write https://login.microsoftonline.com/TENANT-ID/v2.0.";
    report([], "would let any Microsoft tenant vouch for your users", hint);
  }
});

export interface ServiceAccount {
  client_email: string;
  private_key: string;
  token_uri: string;
}

/** Undefined unless the text is the JSON key of a Google service account. */
export function readServiceAccount(json: string): ServiceAccount | undefined {
  try {
    const key = JSON.parse(json) as ServiceAccount;
    const fields: unknown[] = [key.client_email, key.private_key, key.token_uri];
    return fields.every((field) => typeof field === "string") ? key : undefined;
  } catch {
    // The parser's message quotes the text, which holds a key.
    return undefined;
  }
}

const serviceAccount = checked(filledText({ maxLength: 16_384 }), (value, report) => {
  if (value === REDACTED || readServiceAccount(value) !== undefined) return;
  const hint = "Give the whole JSON file, with client_email, private_key and token_uri.";
  report([], "is not the key of a service account", hint);
});

const spec = object({
  issuer_url: described(issuer, "The provider, without `/.well-known/`"),
  client_id: described(filledText(), "From the provider"),
  client_secret: described(filledText(), "From the provider"),
  redirect_url: optional(
    list(callbackAddress("oidc"), { maxItems: 32 }),
    "Where the provider sends the browser back to: the one at the host in use, or else the first",
    "https://PUBLIC-ADDRESS/v1/webapi/oidc/callback",
  ),
  scope: optional(list(text({ minLength: 1 })), "Asked for beside `openid` and `email`"),
  claims_to_roles: described(
    list(
      object({
        claim: described(text({ minLength: 1 }), "Dotted if nested: `realm_access.roles`"),
        value: valuePattern,
        roles: mappedRoles,
      }),
      { minItems: 1, maxItems: 1000 },
    ),
    "Claims come from the ID token, and then from userinfo",
  ),
  username_claim: optional(filledText(), "The claim that names the user", "email"),
  allow_unverified_email: optional(flag(), "Let in someone whose `email_verified` is false"),
  prompt: optional(
    filledText(),
    "Sent to the provider; `none` sends no prompt",
    "select_account, if the provider knows it",
  ),
  max_age: optional(duration(), "Sent, and checked in the ID token"),
  acr_values: optional(filledText(), "Sent, and checked in the ID token"),
  pkce_mode: optional(choice(["enabled", "disabled"]), "Off if the provider refuses it", "enabled"),
  google_service_account: optional(serviceAccount, "A JSON key, to fill `groups` from Google"),
  google_admin_email: optional(filledText(), "The administrator that it acts as"),
  google_directory_url: optional(webAddress, "In place of Google's own directory"),
  google_service_account_uri: optional(
    checked(filledText(), (_, report) => {
      const hint = "Put the file's content in google_service_account.";
      report([], "a resource cannot make the server read its files", hint);
    }),
    "Always refused: a resource cannot make the server read its files",
  ),
  ...commonFields,
  mfa: unenforced("a second factor that the provider checks for each session"),
  request_object_mode: unenforced("signed request objects", "none"),
  ...inert("provider", "user_matchers", "entra_id_groups_provider"),
});

export const oidcKind = declareKind({
  kind: "oidc",
  versions: ["v3"],
  summary: "A connector for login through an OpenID Connect provider.",
  example: {
    metadata: { name: "corp" },
    spec: {
      issuer_url: "https://idp.example.com",
      client_id: "postern",
      client_secret: "from-the-provider",
      claims_to_roles: [{ claim: "groups", value: "dba", roles: ["access"] }],
    },
  },
  metadata: connectorMetadata,
  spec: checked(spec, ({ google_service_account: account, google_admin_email: admin }, report) => {
    if ((account === undefined) === (admin === undefined)) return;
    report([], "google_service_account and google_admin_email go together", "Give both.");
  }),
});

export type OidcConnector = Static<typeof oidcKind.schema>;
