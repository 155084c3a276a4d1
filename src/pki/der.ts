import { sign, type KeyObject } from "node:crypto";
import forge from "node-forge";

const { asn1 } = forge;
const { UNIVERSAL, CONTEXT_SPECIFIC } = asn1.Class;

/** One ASN.1 value. forge's certificate classes know only RSA, so its ASN.1 layer is used alone. */
export type Der = forge.asn1.Asn1;

const primitive = (type: forge.asn1.Type, bytes: Buffer): Der =>
  asn1.create(UNIVERSAL, type, false, bytes.toString("binary"));

export const der = {
  sequence: (...parts: Der[]): Der => asn1.create(UNIVERSAL, asn1.Type.SEQUENCE, true, parts),
  set: (...parts: Der[]): Der => asn1.create(UNIVERSAL, asn1.Type.SET, true, parts),
  oid: (oid: string): Der => asn1.create(UNIVERSAL, asn1.Type.OID, false, asn1.oidToDer(oid).data),
  integer: (bytes: Buffer): Der => primitive(asn1.Type.INTEGER, bytes),
  octets: (bytes: Buffer): Der => primitive(asn1.Type.OCTETSTRING, bytes),
  text: (text: string): Der => primitive(asn1.Type.UTF8, Buffer.from(text)),
  true: (): Der => primitive(asn1.Type.BOOLEAN, Buffer.of(0xff)),
  bits: (bytes: Buffer, unused = 0): Der =>
    primitive(asn1.Type.BITSTRING, Buffer.concat([Buffer.of(unused), bytes])),
  time: (time: Date): Der =>
    time.getUTCFullYear() < 2050
      ? primitive(asn1.Type.UTCTIME, Buffer.from(asn1.dateToUtcTime(time)))
      : primitive(asn1.Type.GENERALIZEDTIME, Buffer.from(asn1.dateToGeneralizedTime(time))),
  tagged: (tag: number, content: Der[] | Buffer): Der => {
    // forge's typings know only the universal tags.
    const type = tag as unknown as forge.asn1.Type;
    return Array.isArray(content)
      ? asn1.create(CONTEXT_SPECIFIC, type, true, content)
      : asn1.create(CONTEXT_SPECIFIC, type, false, content.toString("binary"));
  },
};

export function encodeDer(value: Der): Buffer {
  return Buffer.from(asn1.toDer(value).getBytes(), "binary");
}

export function decodeDer(bytes: Buffer): Der {
  // Left alone, forge guesses at structure inside bit strings. Its typings lack the option.
  const options = { decodeBitStrings: false } as unknown as boolean;
  return asn1.fromDer(bytes.toString("binary"), options);
}

export function partsOf(value: Der | undefined): Der[] {
  return Array.isArray(value?.value) ? value.value : [];
}

export function publicKeyInfo(key: KeyObject): Der {
  return decodeDer(key.export({ type: "spki", format: "der" }));
}

export function signatureAlgorithm(key: KeyObject): Der {
  return key.asymmetricKeyType === "rsa"
    ? der.sequence(der.oid("1.2.840.113549.1.1.11"), primitive(asn1.Type.NULL, Buffer.alloc(0)))
    : der.sequence(der.oid("1.2.840.10045.4.3.2"));
}

/** Signs with SHA-256, natively, and wraps the result as certificates and requests are wrapped. */
export function signedPem(label: string, content: Der, key: KeyObject): string {
  const signature = der.bits(sign("sha256", encodeDer(content), key));
  const base64 = encodeDer(der.sequence(content, signatureAlgorithm(key), signature))
    .toString("base64")
    .replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${base64}-----END ${label}-----\n`;
}
