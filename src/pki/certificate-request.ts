import { createPrivateKey, createPublicKey, verify, type KeyObject } from "node:crypto";
import { PosternError } from "../common/errors.js";
import { decodeDer, der, encodeDer, partsOf, publicKeyInfo, signedPem } from "./der.js";

const PEM = /-----BEGIN (?:NEW )?CERTIFICATE REQUEST-----([^-]+)-----END/;
const DIGESTS = ["sha256", "sha384", "sha512"];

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

/** The key of a PKCS#10 request, once its signature has shown that the sender holds that key. */
export function provenKey(csr: string): KeyObject {
  const key = verifiedKey(csr);
  if (key === undefined) {
    throw new PosternError(
      "invalid_input",
      "the certificate request is malformed, or is not signed by its own key",
      "Send a PKCS#10 request in PEM, such as `openssl req -new` writes.",
    );
  }
  if (!isSupported(key)) {
    throw new PosternError(
      "invalid_input",
      "the key in the certificate request is too weak, or of an unsupported kind",
      "Use RSA with 2048 to 8192 bits, or ECDSA on P-256 or P-384.",
    );
  }
  return key;
}

function verifiedKey(csr: string): KeyObject | undefined {
  try {
    const [request, , signature] = partsOf(
      decodeDer(Buffer.from(PEM.exec(csr)?.[1] ?? "", "base64")),
    );
    const keyInfo = partsOf(request)[2];
    if (!request || !keyInfo || typeof signature?.value !== "string") return undefined;
    const key = createPublicKey({ key: encodeDer(keyInfo), format: "der", type: "spki" });
    if (!isSupported(key)) return key;
    const signed = encodeDer(request);
    const bytes = Buffer.from(signature.value, "binary").subarray(1);
    return DIGESTS.some((digest) => verify(digest, signed, key, bytes)) ? key : undefined;
  } catch {
    return undefined;
  }
}

function isSupported({ asymmetricKeyType, asymmetricKeyDetails }: KeyObject): boolean {
  const { modulusLength = 0, publicExponent = 0n, namedCurve } = asymmetricKeyDetails ?? {};
  if (asymmetricKeyType === "rsa") {
    return modulusLength >= 2048 && modulusLength <= 8192 && publicExponent >= 3n;
  }
  return namedCurve === "prime256v1" || namedCurve === "secp384r1";
}
