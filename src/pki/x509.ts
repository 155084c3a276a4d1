import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPair,
  randomBytes,
  X509Certificate,
  type KeyObject,
} from "node:crypto";
import { isIP } from "node:net";
import { promisify } from "node:util";
import { DAY, MINUTE } from "../common/duration.js";
import { ipToBytes } from "../common/ip.js";
import {
  decodeDer,
  der,
  encodeDer,
  partsOf,
  publicKeyInfo,
  signatureAlgorithm,
  signedPem,
  type Der,
} from "./der.js";

/** A certificate and its private key, in PEM. */
export interface CertifiedKey {
  readonly cert: string;
  readonly key: string;
}

export interface LeafFields {
  publicKey: KeyObject;
  commonName: string;
  expires: Date;
  purpose: keyof typeof PURPOSES;
  hosts?: readonly string[];
  uri?: string;
}

export const PURPOSES = { server: "1.3.6.1.5.5.7.3.1", client: "1.3.6.1.5.5.7.3.2" } as const;

const OID = {
  commonName: "2.5.4.3",
  organization: "2.5.4.10",
  unit: "2.5.4.11",
  subjectKeyId: "2.5.29.14",
  keyUsage: "2.5.29.15",
  altNames: "2.5.29.17",
  basicConstraints: "2.5.29.19",
  authorityKeyId: "2.5.29.35",
  extendedKeyUsage: "2.5.29.37",
};
const CLOCK_SKEW = 5 * MINUTE;
const AUTHORITY_LIFETIME = 10 * 365 * DAY;

/** One certificate authority's key, ready to sign. */
export class Issuer {
  readonly pem: string;
  readonly certificate: X509Certificate;
  private readonly key: KeyObject;
  private readonly name: Der;

  constructor({ cert, key }: CertifiedKey) {
    this.pem = cert;
    this.certificate = new X509Certificate(cert);
    this.key = createPrivateKey(key);
    const [content] = partsOf(decodeDer(this.certificate.raw));
    this.name = der.sequence(...partsOf(partsOf(content)[5]));
  }

  sign({ publicKey, commonName, expires, purpose, hosts = [], uri }: LeafFields): string {
    const altNames = hosts.map((host) =>
      isIP(host) === 0 ? der.tagged(2, Buffer.from(host)) : der.tagged(7, ipToBytes(host)),
    );
    if (uri !== undefined) altNames.push(der.tagged(6, Buffer.from(uri)));
    const usage =
      publicKey.asymmetricKeyType === "rsa"
        ? der.bits(Buffer.of(0b1010_0000), 5) // digitalSignature, keyEncipherment
        : der.bits(Buffer.of(0b1000_0000), 7);
    const subject = name([OID.commonName, commonName]);
    return certificate(this.name, this.key, subject, publicKey, expires, [
      extension(OID.basicConstraints, der.sequence(), true),
      extension(OID.keyUsage, usage, true),
      extension(OID.extendedKeyUsage, der.sequence(der.oid(PURPOSES[purpose]))),
      ...(altNames.length > 0 ? [extension(OID.altNames, der.sequence(...altNames))] : []),
    ]);
  }
}

/** P-256, in PKCS#8 PEM: it is made at once, and signs a handshake far faster than RSA does. */
export async function generateServerKey(): Promise<string> {
  const { privateKey } = await promisify(generateKeyPair)("ec", { namedCurve: "P-256" });
  return privateKey.export({ type: "pkcs8", format: "pem" }).toString();
}

export async function createAuthority(clusterName: string, title: string): Promise<CertifiedKey> {
  const key = await generateServerKey();
  // The unit keeps apart the names of two keys that are trusted side by side in a rotation.
  const subject = name(
    [OID.organization, clusterName.slice(0, 64)],
    [OID.unit, keyId(createPublicKey(key)).toString("hex", 0, 8)],
    [OID.commonName, title],
  );
  return signedByItself(key, subject, [
    extension(OID.basicConstraints, der.sequence(der.true(), der.integer(Buffer.of(0))), true),
    extension(OID.keyUsage, der.bits(Buffer.of(0b0000_0110), 1), true), // keyCertSign, cRLSign
  ]);
}

/** For a key that its peer pins, and that so needs no authority. */
export function selfSigned(key: string, commonName: string): CertifiedKey {
  return signedByItself(key, name([OID.commonName, commonName]), []);
}

function signedByItself(key: string, subject: Der, extensions: Der[]): CertifiedKey {
  const expires = new Date(Date.now() + AUTHORITY_LIFETIME);
  const [privateKey, publicKey] = [createPrivateKey(key), createPublicKey(key)];
  return { cert: certificate(subject, privateKey, subject, publicKey, expires, extensions), key };
}

function certificate(
  issuer: Der,
  issuerKey: KeyObject,
  subject: Der,
  publicKey: KeyObject,
  expires: Date,
  extensions: Der[],
): string {
  const issuerKeyId = keyId(createPublicKey(issuerKey));
  const content = der.sequence(
    der.tagged(0, [der.integer(Buffer.of(2))]),
    // The first byte keeps the serial number positive and its encoding minimal.
    der.integer(Buffer.concat([Buffer.of(1), randomBytes(16)])),
    signatureAlgorithm(issuerKey),
    issuer,
    der.sequence(der.time(new Date(Date.now() - CLOCK_SKEW)), der.time(expires)),
    subject,
    publicKeyInfo(publicKey),
    der.tagged(3, [
      der.sequence(
        ...extensions,
        extension(OID.subjectKeyId, der.octets(keyId(publicKey))),
        extension(OID.authorityKeyId, der.sequence(der.tagged(0, issuerKeyId))),
      ),
    ]),
  );
  return signedPem("CERTIFICATE", content, issuerKey);
}

function name(...attributes: [oid: string, value: string][]): Der {
  return der.sequence(
    ...attributes.map(([oid, value]) => der.set(der.sequence(der.oid(oid), der.text(value)))),
  );
}

function extension(oid: string, value: Der, critical = false): Der {
  return der.sequence(
    der.oid(oid),
    ...(critical ? [der.true()] : []),
    der.octets(encodeDer(value)),
  );
}

function keyId(publicKey: KeyObject): Buffer {
  const spki = publicKey.export({ type: "spki", format: "der" });
  return createHash("sha256").update(spki).digest().subarray(0, 20);
}
