import { createPublicKey, generateKeyPairSync } from "node:crypto";
import { expect, test } from "vitest";
import { certificateRequest, provenKey } from "../../src/pki/certificate-request.js";
import { decodeDer, partsOf, signedPem } from "../../src/pki/der.js";
import { generateServerKey } from "../../src/pki/x509.js";

const key = await generateServerKey();
const csr = certificateRequest(key);

test("a request must prove its key, and the key must be strong", () => {
  const [request] = partsOf(decodeDer(Buffer.from(csr.replace(/-----.*/g, ""), "base64")));
  const stranger = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
  expect(provenKey(csr).equals(createPublicKey(key))).toBe(true);
  for (const bad of [
    signedPem("CERTIFICATE REQUEST", request!, stranger),
    csr.slice(0, 200),
    key,
    "",
  ]) {
    expect(() => provenKey(bad)).toThrow(/malformed, or is not signed/);
  }
  const weak = generateKeyPairSync("rsa", { modulusLength: 1024 }).privateKey;
  expect(() =>
    provenKey(certificateRequest(weak.export({ type: "pkcs8", format: "pem" }).toString())),
  ).toThrow(/too weak/);
});
