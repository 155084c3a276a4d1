// Stand-ins for what a person holds, written from RFC 6238 and the WebAuthn specification.
import { createHash, createHmac, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { isoCBOR } from "@simplewebauthn/server/helpers";
import { HeldProof, setMfaAsker, type RouteCaller } from "../../src/client/mfa.js";
import type { MfaChallenge } from "../../src/contract/mfa.js";
import type { TestApi } from "./api.js";

const sha256 = (data: string | Buffer) => createHash("sha256").update(data).digest();
const base64url = (data: Uint8Array) => Buffer.from(data).toString("base64url");

/** The code for the present period, or for one `drift` periods away. */
export function codeFor(secret: string, drift = 0): string {
  const bits = [...secret].map((letter) =>
    "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(letter).toString(2).padStart(5, "0"),
  );
  const key = Buffer.from(
    bits
      .join("")
      .match(/.{8}/g)!
      .map((byte) => parseInt(byte, 2)),
  );
  const counter = Buffer.alloc(8);
  counter.writeUInt32BE(Math.floor(Date.now() / 30_000) + drift, 4);
  const hash = createHmac("sha1", key).update(counter).digest();
  return String((hash.readUInt32BE(hash[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

/** A security key and its browser, which can be made to misbehave. */
export class Key {
  id = randomBytes(16);
  counter = 0;
  pair = generateKeyPairSync("ec", { namedCurve: "P-256" });

  answer({ webauthn, enrol }: MfaChallenge, faults: Record<string, unknown> = {}) {
    const { options, origin } = webauthn!;
    const {
      rpId = options.rpId ?? options.rp.id,
      isTouched = true,
      fmt = "none",
      ...client
    } = faults;
    const type = enrol ? "webauthn.create" : "webauthn.get";
    const clientData = Buffer.from(
      JSON.stringify({ type, challenge: options.challenge, origin, ...client }),
    );
    const flags = (isTouched ? 1 : 0) | (enrol ? 0x40 : 0);
    const head = Buffer.concat([sha256(rpId), Buffer.of(flags, 0, 0, 0, ++this.counter)]);
    const response = enrol
      ? { attestationObject: base64url(this.attestation(head, fmt)) }
      : {
          authenticatorData: base64url(head),
          signature: base64url(
            sign("sha256", Buffer.concat([head, sha256(clientData)]), this.pair.privateKey),
          ),
        };
    const id = base64url(this.id);
    const whole = { ...response, clientDataJSON: base64url(clientData) };
    return { webauthn_response: { id, rawId: id, type: "public-key", response: whole } };
  }

  private attestation(head: Buffer, fmt: string): Uint8Array {
    const [x, y] = ["x", "y"].map(
      (part) =>
        new Uint8Array(
          Buffer.from(this.pair.publicKey.export({ format: "jwk" })[part], "base64url"),
        ),
    );
    const cose = isoCBOR.encode(
      new Map([
        [1, 2],
        [3, -7],
        [-1, 1],
        [-2, x],
        [-3, y],
      ]),
    );
    const authData = Buffer.concat([head, Buffer.alloc(16), Buffer.of(0, 16), this.id, cose]);
    return isoCBOR.encode(
      new Map(Object.entries({ fmt, attStmt: new Map(), authData: new Uint8Array(authData) })),
    );
  }
}

export async function answer(api: RouteCaller, { challenge }: MfaChallenge, given: object) {
  return (await api.call("POST /v1/mfa/answers", { challenge, ...given })).proof;
}

/** Runs `work` while `respond` answers every challenge that it meets. */
export async function answering<T>(
  respond: (challenge: MfaChallenge) => object,
  work: () => Promise<T>,
) {
  setMfaAsker((challenge, api) => answer(api, challenge, respond(challenge)));
  try {
    return await work();
  } finally {
    setMfaAsker(undefined);
  }
}

export const withKey = <T>(key: Key, work: () => Promise<T>) =>
  answering((challenge) => key.answer(challenge), work);

/** The challenge that `work` meets, left unanswered. Undefined if it succeeds with none. */
export async function challengeOf(work: () => Promise<unknown>): Promise<MfaChallenge> {
  let met;
  const stop = (challenge: MfaChallenge) => {
    met = challenge;
    throw new Error("left unanswered");
  };
  await answering(stop, work).catch((error) => {
    if (met === undefined) throw error;
  });
  return met;
}

export const holding = (token: string) => Object.assign(new HeldProof(), { token });

/** Adds a key for someone who has no device, or who has `vouching`. */
export async function addKey(api: TestApi, vouching = new Key()): Promise<Key> {
  const key = new Key();
  const challenge = await withKey(vouching, () => askToAdd(api, { type: "webauthn" }));
  await answer(api, challenge, key.answer(challenge));
  return key;
}

/** Adds an app likewise, and gives its secret. The present code is then used, and the next is not. */
export async function addApp(api: TestApi, vouching = new Key()): Promise<string> {
  const challenge = await withKey(vouching, () => askToAdd(api, { type: "totp" }));
  await answer(api, challenge, { totp_code: codeFor(challenge.totp!.secret!) });
  return challenge.totp!.secret!;
}

export function askToAdd(api: TestApi, body: object = {}) {
  return api.request<MfaChallenge>("POST", "/v1/mfa/devices", { body });
}
