import { codeOf } from "../../common/errors.js";
import { generateKeyPair } from "../../pki/keys.js";
import { pemBlocks } from "../../pki/pem.js";
import { selfSigned, type CertifiedKey } from "../../pki/x509.js";
import { certificatesIn, type SamlConnector } from "../../resources/kinds/saml.js";
import type { Store } from "../../store/store.js";

const RECORD = { collection: "saml_keys", key: "signing" };

export function keyPairOf(written: { private_key: string; cert: string }): CertifiedKey {
  const [cert] = certificatesIn(written.cert);
  return { key: pemBlocks(written.private_key, "PRIVATE KEY").join(""), cert: String(cert) };
}

/**
 * The connector's own key, or else the cluster's, which is made at its first use. A provider can
 * thus be given the certificate before any connector exists.
 */
export async function signingKey(store: Store, connector?: SamlConnector): Promise<CertifiedKey> {
  const own = connector?.spec.signing_key_pair;
  if (own !== undefined) return keyPairOf(own);
  const stored = await store.get<CertifiedKey>(RECORD.collection, RECORD.key);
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
