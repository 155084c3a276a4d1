import { Type, type Static } from "@sinclair/typebox";
import { MAX_MFA_BATCH } from "./protocol.js";
import { Fields, Name, OneOf, Time } from "./schema.js";

export const DeviceType = OneOf(["totp", "webauthn"]);
export type DeviceType = Static<typeof DeviceType>;

export const Code = Type.String({ maxLength: 100, description: "From an authenticator app" });
const Token = Type.String({ maxLength: 200 });
const WebAuthnJson = Type.Unsafe<object>({ type: "object", description: "WebAuthn's JSON form" });

/** What a browser needs to use a key, or under `enrol` to make one. */
export const KeyCeremony = Type.Object({
  user: Type.String(),
  purpose: Type.String(),
  enrol: Type.Boolean(),
  options: WebAuthnJson,
  /** The one origin at which the answer counts. */
  origin: Type.String(),
});
export type KeyCeremony = Static<typeof KeyCeremony>;

/** Comes with the error `mfa_required`. Answer it, and repeat the request with the proof. */
export const MfaChallenge = Type.Object({
  challenge: Type.String(),
  /** Whose device is asked for. */
  user: Type.String(),
  /** Follows "to": `log in`. */
  purpose: Type.String(),
  expires: Time,
  /** The answer comes from a new device, which it adds. */
  enrol: Type.Boolean(),
  /** There if a code will do. Under `enrol`, with what the app must be given. */
  totp: Type.Optional(
    Type.Object({ secret: Type.Optional(Type.String()), uri: Type.Optional(Type.String()) }),
  ),
  /** There if a key will do. `id` lets a browser fetch the ceremony, and answers nothing. */
  webauthn: Type.Optional(Type.Object({ ...KeyCeremony.properties, id: Type.String() })),
});
export type MfaChallenge = Static<typeof MfaChallenge>;

export const MfaAnswer = Fields({
  totp_code: Type.Optional(Code),
  webauthn_response: Type.Optional(WebAuthnJson),
});
export type MfaAnswer = Static<typeof MfaAnswer>;

/** POST /v1/mfa/answers */
export const ChallengeAnswer = Fields({ challenge: Token, ...MfaAnswer.properties });
export type ChallengeAnswer = Static<typeof ChallengeAnswer>;

export const MfaProof = Type.Object({ proof: Token });
export type MfaProof = Static<typeof MfaProof>;

/** POST /v1/mfa/challenges: one challenge ahead of time, for one of these. */
export const Batch = Fields({
  /** Requests with no body, such as `DELETE /v1/users/alice`. Each is served once. */
  requests: Type.Optional(
    Type.Array(Type.String({ maxLength: 4096 }), { maxItems: MAX_MFA_BATCH }),
  ),
  /** Saving this revision of this resource. */
  editing: Type.Optional(Fields({ kind: Name, name: Name, revision: Type.Optional(Name) })),
  /** Certificates for these. */
  databases: Type.Optional(
    Type.Array(Fields({ db_service: Name, db_user: Type.Optional(Name) }), {
      maxItems: MAX_MFA_BATCH,
    }),
  ),
});
export type Batch = Static<typeof Batch>;

/** Empty if the caller needs no second factor for it. */
export const OptionalChallenge = Type.Object({ mfa: Type.Optional(MfaChallenge) });
export type OptionalChallenge = Static<typeof OptionalChallenge>;

export const MfaDevice = Type.Object({
  id: Type.String(),
  name: Type.String(),
  type: DeviceType,
  added_at: Time,
  last_used: Time,
  locked: Type.Boolean(),
});
export type MfaDevice = Static<typeof MfaDevice>;

/** GET /v1/mfa/devices for one's own, and GET /v1/users/:name/mfa for another's. */
export const MfaDevices = Type.Object({
  devices: Type.Array(MfaDevice),
  allowed_types: Type.Array(DeviceType),
});
export type MfaDevices = Static<typeof MfaDevices>;

/** POST /v1/mfa/devices, answered with the challenge that adds the device. */
export const NewDevice = Fields({
  name: Type.Optional(Type.String({ minLength: 1, maxLength: 64 })),
  type: Type.Optional(DeviceType),
});
export type NewDevice = Static<typeof NewDevice>;
