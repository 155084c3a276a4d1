import { Type, type Static } from "@sinclair/typebox";
import { MAX_MFA_BATCH } from "./protocol.js";
import { Fields, Name, OneOf, Time, type Routes } from "./schema.js";

const DeviceType = OneOf(["totp", "webauthn"]);
export type DeviceType = Static<typeof DeviceType>;

export const Code = Type.String({ maxLength: 100, description: "From an authenticator app" });
const Token = Type.String({ maxLength: 200 });
const WebAuthnJson = Type.Unsafe<object>({ type: "object", description: "WebAuthn's JSON form" });

/** What a browser needs to use a key, or under `enrol` to make one. */
const KeyCeremony = Type.Object({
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

/** One challenge ahead of time, for one of these. */
const Batch = Fields({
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

const MfaDevice = Type.Object({
  id: Type.String(),
  name: Type.String(),
  type: DeviceType,
  added_at: Time,
  last_used: Time,
  locked: Type.Boolean(),
});
export type MfaDevice = Static<typeof MfaDevice>;

const MfaDevices = Type.Object({
  devices: Type.Array(MfaDevice),
  allowed_types: Type.Array(DeviceType),
});

export const MFA_ROUTES = {
  "POST /v1/mfa/challenges": {
    summary: "Get one MFA challenge ahead of a batch, an edit or some sessions",
    body: Batch,
    /** Empty if the caller needs no second factor for it. */
    response: Type.Object({ mfa: Type.Optional(MfaChallenge) }),
  },
  "POST /v1/mfa/answers": {
    summary: "Answer an MFA challenge, and get the proof",
    public: true,
    body: Fields({ challenge: Token, ...MfaAnswer.properties }),
    response: Type.Object({ proof: Token }),
  },
  "GET /v1/mfa/ceremonies/:id": {
    summary: "What a browser needs to use a security key for the CLI",
    public: true,
    response: KeyCeremony,
  },
  "GET /v1/mfa/devices": { summary: "List one's own MFA devices", response: MfaDevices },
  "POST /v1/mfa/devices": {
    summary: "Get the challenge whose answer adds an MFA device",
    body: Fields({
      name: Type.Optional(Type.String({ minLength: 1, maxLength: 64 })),
      type: Type.Optional(DeviceType),
    }),
    response: MfaChallenge,
  },
  "DELETE /v1/mfa/devices/:name": { summary: "Remove one of one's own MFA devices, by name or ID" },
  "GET /v1/users/:name/mfa": { summary: "List a user's MFA devices", response: MfaDevices },
  "DELETE /v1/users/:name/mfa": { summary: "Remove a user's MFA devices, and end their logins" },
} as const satisfies Routes;
