import { createPrivateKey, createPublicKey } from "node:crypto";
import { der, publicKeyInfo, signedPem } from "./der.js";

/** A PKCS#10 request, which gives the server the public key and proves that we hold the private one. */
export function certificateRequest(privateKeyPem: string): string {
  const key = createPrivateKey(privateKeyPem);
  const request = der.sequence(
    der.integer(Buffer.of(0)),
    der.sequence(),
    publicKeyInfo(createPublicKey(key)),
    der.tagged(0, []),
  );
  return signedPem("CERTIFICATE REQUEST", request, key);
}
