import type { X509Certificate } from "node:crypto";
import type { Identity } from "../policy/identity.js";
import { isAbout, personId } from "../resources/accounts.js";
import type { ResourceView } from "../resources/view.js";

// An identity rides in the certificate's one alternative name, where Node.js reads it natively.
const PREFIX = "urn:postern:identity:v1:";

export type StoredIdentity = Omit<Identity, "issued" | "expires"> & {
  issued: string;
  expires: string;
};

export function reviveIdentity(stored: StoredIdentity): Identity {
  return { ...stored, issued: new Date(stored.issued), expires: new Date(stored.expires) };
}

export function identityUri(identity: Identity): string {
  return PREFIX + Buffer.from(JSON.stringify(identity)).toString("base64url");
}

/** What a certificate claims. Check its issuer first: the content is taken on trust. */
export function identityIn({ subjectAltName }: X509Certificate): Identity | undefined {
  if (subjectAltName?.startsWith(`URI:${PREFIX}`) !== true) return undefined;
  const json = Buffer.from(subjectAltName.slice(`URI:${PREFIX}`.length), "base64url").toString();
  return reviveIdentity(JSON.parse(json) as StoredIdentity);
}

/** Stands for the id of someone who was removed before postern knew it. It is no one's. */
const UNKNOWN_PERSON = "unknown";

/** Adds the ids that an identity lacks: those of whoever had its names when it was issued. */
export function withPersonIds(view: ResourceView, identity: Identity): Identity {
  const idOf = (name: string | undefined): string | undefined => {
    // The local administrator is no person: its name has a slash, which no user's can.
    if (name === undefined || name.includes("/")) return undefined;
    const user = view.get("user", name);
    const time = identity.issued.getTime();
    return user && isAbout(user, { time }) ? personId(user) : UNKNOWN_PERSON;
  };
  return {
    ...identity,
    personId: identity.personId ?? idOf(identity.user),
    impersonatorId: identity.impersonatorId ?? idOf(identity.impersonator),
  };
}
