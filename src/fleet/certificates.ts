// An agent's certificate is a client certificate from the host CA that holds nothing but its ID.
import { X509Certificate, type KeyObject } from "node:crypto";
import { DAY } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { Authorities } from "../identity/authorities.js";

export const AGENT_LIFETIME = 30 * DAY;
const RENEWED_AFTER = DAY;
const PREFIX = "urn:postern:agent:v1:";

export const JOIN_AGAIN = "Start it with a new token and CA pin from `postern tokens add`.";

export function issueCertificate(
  authorities: Authorities,
  id: string,
  publicKey: KeyObject,
): string {
  return authorities.signer("host").sign({
    publicKey,
    commonName: id,
    expires: new Date(Date.now() + AGENT_LIFETIME),
    purpose: "client",
    uri: PREFIX + id,
  });
}

export function isDueForRenewal(authorities: Authorities, certificate: X509Certificate): boolean {
  const left = Date.parse(certificate.validTo) - Date.now();
  const { certificate: signer } = authorities.signer("host");
  return left < AGENT_LIFETIME - RENEWED_AFTER || !certificate.checkIssued(signer);
}

/** The ID in a certificate that holds now. */
export function agentIdIn(authorities: Authorities, certificate: X509Certificate): string {
  const isOurs = authorities
    .trusted("host")
    .some((pem) => certificate.verify(new X509Certificate(pem).publicKey));
  const name = certificate.subjectAltName ?? "";
  if (!isOurs || !name.startsWith(`URI:${PREFIX}`)) throw notAnAgent();
  if (Date.parse(certificate.validTo) <= Date.now()) {
    throw new PosternError("login_expired", "the agent's certificate has expired", JOIN_AGAIN);
  }
  return name.slice(`URI:${PREFIX}`.length);
}

export function notAnAgent(): PosternError {
  return new PosternError(
    "not_authenticated",
    "the certificate was not issued to an agent by this cluster's present host CA",
    JOIN_AGAIN,
  );
}
