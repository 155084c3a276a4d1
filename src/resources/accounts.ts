// Whose a user's name is, and since when.
import { createHash } from "node:crypto";
import { perObject } from "../common/cached.js";
import type { User } from "./kinds.js";
import { createdAt, timeOf } from "./lifetime.js";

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

/**
 * The person's id, which no other has had or will have, whatever their name. It follows from what
 * every release stores, so servers of different versions agree on it.
 */
export const personId = perObject((user: User): string => {
  const facts = [user.metadata.name, accountOf(user), accountStart(user)];
  return createHash("sha256").update(JSON.stringify(facts)).digest("hex").slice(0, 32);
});
