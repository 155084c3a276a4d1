import { isIP } from "node:net";
import type {
  AuthenticationResponseJSON,
  PublicKeyCredentialCreationOptionsJSON,
  PublicKeyCredentialRequestOptionsJSON,
  RegistrationResponseJSON,
} from "@simplewebauthn/server";
import { messageOf, PosternError } from "../../common/errors.js";
import { isLoopback } from "../../common/ip.js";
import { printable } from "../../common/printable.js";
import { digestOf } from "../tokens.js";
import type { Challenge, KeyCredential, MfaRecord } from "./records.js";

/** EdDSA, ES256 and RS256. */
const ALGORITHMS = [-8, -7, -257];

/** The site that keys are made for. */
export interface RelyingParty {
  readonly id: string;
  /** The first is where people are sent. */
  readonly origins: [string, ...string[]];
}

/** None where the address is an IP address or outside `rpId`, for which browsers make no key. */
export function relyingParty(publicAddress: string, rpId?: string): RelyingParty | undefined {
  const url = new URL(`https://${publicAddress}`);
  const host = url.hostname.replace(/[[\]]/g, "");
  if (isIP(host) !== 0 && !isLoopback(host)) return undefined;
  if (isIP(host) !== 0) url.hostname = "localhost";
  const id = rpId?.toLowerCase() || url.hostname;
  if (url.hostname !== id && !url.hostname.endsWith(`.${id}`)) return undefined;
  // The demo serves plain HTTP, which browsers count as secure on localhost alone.
  const plain = url.hostname === "localhost" ? [url.origin.replace("https", "http")] : [];
  return { id, origins: [url.origin, ...plain] };
}

export function ceremonyOptions(
  party: RelyingParty,
  record: MfaRecord,
  challenge: Challenge,
  keys: readonly KeyCredential[],
): PublicKeyCredentialCreationOptionsJSON | PublicKeyCredentialRequestOptionsJSON {
  const common = { challenge: nonceOf(challenge), timeout: challenge.expires - Date.now() };
  const credentials = keys.map(({ credentialId: id, transports }) => ({
    id,
    type: "public-key" as const,
    transports,
  }));
  // A second factor: the password has already said who this is.
  const userVerification = "discouraged";
  if (challenge.enrol === undefined)
    return { ...common, rpId: party.id, allowCredentials: credentials, userVerification };
  const handle = Buffer.from(digestOf(`${record.account} ${record.user}`), "hex");
  return {
    ...common,
    rp: { id: party.id, name: "postern" },
    user: { id: handle.toString("base64url"), name: record.user, displayName: record.user },
    pubKeyCredParams: ALGORITHMS.map((alg) => ({ alg, type: "public-key" })),
    excludeCredentials: credentials,
    authenticatorSelection: { residentKey: "discouraged", userVerification },
    attestation: "none",
  };
}

export async function verifyNewKey(
  party: RelyingParty,
  challenge: Challenge,
  response: object,
): Promise<KeyCredential | PosternError> {
  const { verifyRegistrationResponse } = await import("@simplewebauthn/server");
  try {
    const registration = response as RegistrationResponseJSON;
    await requireNoCertificates(registration);
    const { registrationInfo } = await verifyRegistrationResponse({
      ...expectations(party, challenge),
      response: registration,
      supportedAlgorithmIDs: ALGORITHMS,
    });
    if (registrationInfo === undefined) return keyRefusal("its signature is wrong");
    const { id, publicKey, counter, transports } = registrationInfo.credential;
    return {
      type: "webauthn",
      credentialId: id,
      publicKey: Buffer.from(publicKey).toString("base64url"),
      counter,
      transports: transports?.filter((each) => /^[a-z-]{1,20}$/.test(each)).slice(0, 10),
      rpId: party.id,
    };
  } catch (error) {
    return keyRefusal(messageOf(error));
  }
}

/** Finds the key that signed the challenge, and moves its counter on. */
export async function verifyAssertion<Key extends KeyCredential>(
  party: RelyingParty,
  challenge: Challenge,
  keys: readonly Key[],
  response: object,
): Promise<Key | PosternError> {
  const assertion = response as AuthenticationResponseJSON;
  const key = keys.find(({ credentialId }) => credentialId === assertion.id);
  if (key === undefined) return keyRefusal("it is not one of this user's");
  const { verifyAuthenticationResponse } = await import("@simplewebauthn/server");
  try {
    const publicKey = new Uint8Array(Buffer.from(key.publicKey, "base64url"));
    const { verified, authenticationInfo } = await verifyAuthenticationResponse({
      ...expectations(party, challenge),
      response: assertion,
      credential: { id: key.credentialId, publicKey, counter: key.counter },
    });
    if (!verified) return keyRefusal("its signature is wrong");
    key.counter = authenticationInfo.newCounter;
    return key;
  } catch (error) {
    return keyRefusal(messageOf(error));
  }
}

/** To check a maker's certificate, the library would fetch whatever address it names for revocations. */
async function requireNoCertificates({ response }: RegistrationResponseJSON): Promise<void> {
  const { decodeAttestationObject } = await import("@simplewebauthn/server/helpers");
  const bytes = new Uint8Array(Buffer.from(response.attestationObject, "base64url"));
  const attestation = decodeAttestationObject(bytes);
  const format = attestation.get("fmt");
  if (format === "none" || (format === "packed" && !attestation.get("attStmt").get("x5c"))) return;
  throw new Error("it has an attestation, and none was asked for");
}

function expectations(
  { id, origins }: RelyingParty,
  challenge: Challenge,
): Record<"expectedChallenge" | "expectedRPID", string> & {
  expectedOrigin: string[];
  requireUserVerification: boolean;
} {
  return {
    expectedChallenge: nonceOf(challenge),
    expectedOrigin: origins,
    expectedRPID: id,
    requireUserVerification: false,
  };
}

function nonceOf({ id }: Challenge): string {
  return Buffer.from(id, "hex").toString("base64url");
}

export function keyRefusal(cause: string): PosternError {
  return new PosternError(
    "mfa_failed",
    `the security key was not accepted: ${printable(cause.slice(0, 200))}`,
    "Try again, at the proxy's public address.",
  );
}
