import { generateKeyPairSync } from "node:crypto";
import type { UserCertificate, UserCertificateRequest } from "../contract/certificates.js";
import { ApiClient } from "./api-client.js";
import type { Endpoint } from "./dial.js";
import type { HeldProof } from "./mfa.js";

/** What a database certificate is tied to. It leaves the database's name open: GUIs open several. */
export interface DatabaseRoute {
  readonly service: string;
  readonly dbUser?: string;
  readonly dbRoles?: string[];
}

/** For a login or an agent, which no PostgreSQL driver has to read. */
export function newSigningKey(): string {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  return privateKey.export({ type: "pkcs8", format: "pem" }).toString();
}

/** A certificate request for the key. Its encoder is slow to load, and most commands need none. */
export async function csrFor(key: string): Promise<string> {
  return (await import("../pki/certificate-request.js")).certificateRequest(key);
}

/** Another certificate for the one who is logged in. */
export async function requestCertificate(
  endpoint: Endpoint,
  key: string,
  request: Omit<UserCertificateRequest, "csr">,
  proof?: HeldProof,
): Promise<UserCertificate> {
  const input = { ...request, csr: await csrFor(key) };
  return new ApiClient(endpoint).call("POST /v1/certificates/user", input, { proof });
}

/** Under per-session MFA, a `proof` that is held gets more certificates with no further prompt. */
export function requestDatabaseCertificate(
  endpoint: Endpoint,
  { service, dbUser, dbRoles }: DatabaseRoute,
  key: string,
  proof?: HeldProof,
): Promise<UserCertificate> {
  const route = { db_service: service, db_user: dbUser, db_roles: dbRoles };
  return requestCertificate(endpoint, key, { route, renewable: proof && true }, proof);
}
