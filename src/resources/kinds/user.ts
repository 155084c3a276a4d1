import {
  described,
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
import { declareKind } from "./envelope.js";

const identities = optional(
  list(
    object({
      connector_id: optional(text(), "The connector"),
      username: optional(text(), "The name at the provider"),
      user_id: optional(text(), "The provider's ID of the account"),
      ...inert("samlSingleLogoutUrl"),
    }),
  ),
  "Set by single sign-on: the account at the provider",
);

export const userKind = declareKind({
  kind: "user",
  versions: ["v2"],
  summary: "A person or a program, with its roles.",
  example: {
    metadata: { name: "alice" },
    spec: { roles: ["access"], traits: { db_users: ["viewer"], db_names: ["orders"] } },
  },
  spec: object({
    roles: described(list(text({ minLength: 1 }), { default: [] }), "Only roles that exist"),
    traits: optional(dictionary(list(text())), "Values for the templates in roles"),
    expires: optional(time(), "When the user ceases to exist"),
    status: optional(
      object({
        is_locked: optional(flag(), "Refuse the user, and end their sessions"),
        locked_message: optional(text(), "Shown to them"),
        lock_expires: optional(time(), "When that ends"),
        ...inert("locked_time", "recovery_attempt_lock_expires"),
      }),
      "Acts as a lock",
    ),
    local_auth: unenforced("passwords or devices inside a user resource"),
    created_by: optional(
      object({
        connector: optional(
          object({
            type: described(text(), "Its kind"),
            id: described(text(), "Its name"),
            identity: optional(text(), "The user's name there"),
          }),
          "The connector that made it",
        ),
        time: optional(time(), "Since when the name has been this person's"),
        ...inert("user"),
      }),
      "Set by single sign-on, on a temporary user",
    ),
    oidc_identities: identities,
    saml_identities: identities,
    github_identities: identities,
    ...inert("trusted_device_ids"),
  }),
});
