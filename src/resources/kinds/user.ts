import type { Static } from "@sinclair/typebox";
import { resourceSchema } from "../envelope.js";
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
} from "../fields.js";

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
    ...inert(
      "created_by",
      "github_identities",
      "oidc_identities",
      "saml_identities",
      "trusted_device_ids",
    ),
  }),
);

export type User = Static<typeof userSchema>;
