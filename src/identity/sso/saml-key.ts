import { codeOf } from "../../common/errors.js";
import { generateKeyPair } from "../../common/keys.js";
import { pemBlocks } from "../../common/pem.js";
import { certificatesIn, type SamlConnector } from "../../resources/kinds/saml.js";
import type { Store } from "../../store/store.js";
import { selfSigned, type KeyPair } from "../x509.js";

const RECORD = { collection: "saml_keys", key: "signing" };

export function keyPairOf(written: { private_key: string; cert: string }): KeyPair {
  const [cert] = certificatesIn(written.cert);
  return { key: pemBlocks(written.private_key, "PRIVATE KEY").join(""), cert: String(cert) };
}

/**
 * The connector's own key, or else the cluster's, which is made at its first use. A provider can
 * thus be given the certificate before any connector exists.
 */
export async function signingKey(store: Store, connector?: SamlConnector): Promise<KeyPair> {
  const own = connector?.spec.signing_key_pair;
  if (own !== undefined) return keyPairOf(own);
  const stored = await store.get<KeyPair>(RECORD.collection, RECORD.key);
  if (stored !== undefined) return stored.value;

  const value = selfSigned((await generateKeyPair()).privateKey, "postern SAML");
  try {
    await store.commit([{ ...RECORD, value, ifRevision: null }]);
    return value;
  } catch (error) {
    if (codeOf(error) !== "conflict") throw error;
    return signingKey(store);
  }
}
