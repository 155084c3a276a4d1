import type { X509Certificate } from "node:crypto";
import type { Identity } from "../policy/identity.js";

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
