import type { Static } from "@sinclair/typebox";
import {
  dictionary,
  flag,
  inert,
  list,
  object,
  optional,
  text,
  time,
  unenforced,
} from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";

const identities = optional(
  list(
    object({
      connector_id: optional(text()),
      username: optional(text()),
      user_id: optional(text()),
      ...inert("samlSingleLogoutUrl"),
    }),
  ),
);

export const userSchema = resourceSchema(
  "user",
  ["v2"],
  object({
    roles: list(text({ minLength: 1 }), { default: [] }),
    traits: optional(dictionary(list(text()))),
    expires: optional(time()),
    status: optional(
      object({
        is_locked: optional(flag()),
        locked_message: optional(text()),
        lock_expires: optional(time()),
        ...inert("locked_time", "recovery_attempt_lock_expires"),
      }),
    ),
    local_auth: unenforced("passwords or devices inside a user resource"),
    created_by: optional(
      object({
        connector: optional(object({ type: text(), id: text(), identity: optional(text()) })),
        time: optional(time()),
        ...inert("user"),
      }),
    ),
    oidc_identities: identities,
    saml_identities: identities,
    github_identities: identities,
    ...inert("trusted_device_ids"),
  }),
);

export type User = Static<typeof userSchema>;
