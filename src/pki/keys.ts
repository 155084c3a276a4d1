import { generateKeyPair as generate } from "node:crypto";
import { promisify } from "node:util";

export interface KeyPair {
  /** PKCS#8 in PEM. */
  readonly privateKey: string;
  /** SubjectPublicKeyInfo in PEM. */
  readonly publicKey: string;
}

/** RSA, since every PostgreSQL driver reads it. The work is done off the main thread. */
export function generateKeyPair(): Promise<KeyPair> {
  return promisify(generate)("rsa", {
    modulusLength: 2048,
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
    publicKeyEncoding: { type: "spki", format: "pem" },
  });
}
