import type { Static } from "@sinclair/typebox";
import {
  checked,
  choice,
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
import { resourceSchema } from "./envelope.js";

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
  issuer_url: issuer,
  client_id: filledText(),
  client_secret: filledText(),
  redirect_url: optional(list(callbackAddress("oidc"), { maxItems: 32 })),
  scope: optional(list(text({ minLength: 1 }))),
  claims_to_roles: list(
    object({ claim: text({ minLength: 1 }), value: valuePattern, roles: mappedRoles }),
    { minItems: 1, maxItems: 1000 },
  ),
  username_claim: optional(filledText()),
  allow_unverified_email: optional(flag()),
  prompt: optional(filledText()),
  max_age: optional(duration()),
  acr_values: optional(filledText()),
  pkce_mode: optional(choice(["enabled", "disabled"])),
  google_service_account: optional(serviceAccount),
  google_admin_email: optional(filledText()),
  google_directory_url: optional(webAddress),
  google_service_account_uri: optional(
    checked(filledText(), (_, report) => {
      const hint = "Put the file's content in google_service_account.";
      report([], "a resource cannot make the server read its files", hint);
    }),
  ),
  ...commonFields,
  mfa: unenforced("a second factor that the provider checks for each session"),
  request_object_mode: unenforced("signed request objects", "none"),
  ...inert("provider", "user_matchers", "entra_id_groups_provider"),
});

export const oidcSchema = resourceSchema(
  "oidc",
  ["v3"],
  checked(spec, ({ google_service_account: account, google_admin_email: admin }, report) => {
    if ((account === undefined) === (admin === undefined)) return;
    report([], "google_service_account and google_admin_email go together", "Give both.");
  }),
  connectorMetadata,
);

export type OidcConnector = Static<typeof oidcSchema>;
