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
import { createdAt, timeOf } from "../lifetime.js";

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

/** `KIND/NAME` of the connector that made this temporary user. Undefined for a local user. */
export function connectorOf({ spec }: User): string | undefined {
  const connector = spec.created_by?.connector;
  return connector && `${connector.type}/${connector.id}`;
}

/**
 * Tells a person from another of the same name. It outlasts a temporary user, who is made anew
 * after each expiry.
 */
export function accountOf(user: User): string {
  const connector = connectorOf(user);
  if (connector === undefined) return String(createdAt(user));
  const { oidc_identities, saml_identities, github_identities, created_by } = user.spec;
  const [identity] = oidc_identities ?? saml_identities ?? github_identities ?? [];
  return `${connector}/${identity?.user_id ?? created_by?.connector?.identity ?? ""}`;
}

/** Since when the name has been this person's, in milliseconds. */
export function accountStart(user: User): number {
  const first = connectorOf(user) === undefined ? undefined : user.spec.created_by?.time;
  return timeOf(first, createdAt(user));
}
