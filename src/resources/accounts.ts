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

/** All that tells a person from others of their name, as plain data. */
export interface PersonKeys {
  readonly name: string;
  readonly id: string;
  readonly account: string;
  readonly since: number;
}

/** What a record says of whom it is about. Those of release 0.1.0 have no `id`. */
export interface Trace extends Partial<PersonKeys> {
  /** When it was made, in milliseconds. It counts where there is no `id`. */
  readonly time?: number;
}

export const keysOfPerson = perObject((user: User): PersonKeys => ({
  name: user.metadata.name,
  id: personId(user),
  account: accountOf(user),
  since: accountStart(user),
}));

/** Whether a record is about this very person: all that it says must fit them. */
export function isAbout(person: User | PersonKeys | undefined, trace: Trace): boolean {
  if (person === undefined) return false;
  const keys = "kind" in person ? keysOfPerson(person) : person;
  const fits = (key: keyof PersonKeys): boolean => (trace[key] ?? keys[key]) === keys[key];
  return (
    (["name", "id", "account", "since"] as const).every(fits) &&
    (trace.id !== undefined || (trace.time ?? Infinity) >= keys.since)
  );
}
