// Challenges as clients see them, each on record.
import { formatAddress } from "../../common/address.js";
import { PosternError } from "../../common/errors.js";
import type { KeyCeremony, MfaAnswer, MfaChallenge } from "../../contract/mfa.js";
import type { Answer } from "../../identity/mfa/answers.js";
import { ofType } from "../../identity/mfa/devices.js";
import { keyOf, type Challenge, type Device } from "../../identity/mfa/records.js";
import type { Opened } from "../../identity/mfa/second-factors.js";
import { totpUri } from "../../identity/mfa/totp.js";
import { ceremonyOptions } from "../../identity/mfa/webauthn.js";
import { requireAuditLog } from "../audited.js";
import type { Client } from "../caller.js";
import type { ApiContext } from "../context.js";

export async function presented(
  context: ApiContext,
  client: Client,
  opened: Opened & { token: string },
): Promise<MfaChallenge> {
  const { record, challenge, token } = opened;
  const { user } = record;
  const { enrol, purpose, types, id } = challenge;
  await context.audit.log.record({
    event: "mfa_auth_challenge.create",
    ...challengeFields(client, user, challenge),
  });
  const ceremony = ceremonyOf(context, opened);
  const totp = enrol && {
    secret: enrol.secret,
    uri: await totpUri(enrol.secret, "postern", `${user}@${context.clusterName}`),
  };
  return {
    challenge: token,
    user,
    purpose,
    expires: new Date(challenge.expires).toISOString(),
    enrol: enrol !== undefined,
    totp: types.includes("totp") ? (totp ?? {}) : undefined,
    webauthn: ceremony && { ...ceremony, id: `${keyOf(user)}.${id}` },
  };
}

export function ceremonyOf(
  { mfa }: ApiContext,
  { record, challenge }: Opened,
): KeyCeremony | undefined {
  const { party } = mfa;
  if (party === undefined || !challenge.types.includes("webauthn")) return undefined;
  const enrol = challenge.enrol !== undefined;
  const keys = ofType(record.devices, "webauthn").filter((key) => enrol || mfa.isUsable(key));
  const options = ceremonyOptions(party, record, challenge, keys);
  const { purpose } = challenge;
  return { user: record.user, purpose, enrol, options, origin: party.origins[0] };
}

/** Gives the proof, or throws why not. */
export async function answerChallenge(
  context: ApiContext,
  client: Client,
  token: string,
  answer: MfaAnswer,
): Promise<string> {
  const { log } = context.audit;
  requireAuditLog(context);
  const { user, challenge, outcome } = await context.mfa.answer(token, answerOf(answer));
  const fields = challengeFields(client, user, challenge);
  const who = { user, "addr.remote": fields["addr.remote"] };
  const event = { event: "mfa_auth_challenge.validate", ...fields } as const;
  if (outcome instanceof PosternError) {
    const failure = { success: false, error: outcome.message };
    await log.record({ ...event, ...failure });
    if (challenge.scope === "LOGIN") {
      const login = { ...who, method: "local", user_agent: client.userAgent };
      await log.record({ event: "user.login", ...login, ...failure });
    }
    throw outcome;
  }
  const mfa_device = deviceFields(outcome.device);
  if (challenge.enrol) await log.record({ event: "mfa.add", ...who, ...mfa_device });
  await log.record({ ...event, success: true, mfa_device });
  return outcome.proof;
}

export function deviceFields({
  id,
  name,
  type,
}: Device): Record<`mfa_device_${"name" | "uuid" | "type"}`, string> {
  const mfa_device_type = type === "totp" ? "TOTP" : "WebAuthn";
  return { mfa_device_name: name, mfa_device_uuid: id, mfa_device_type };
}

function challengeFields(
  { peer }: Client,
  user: string,
  { scope, purpose, reusableFor }: Challenge,
): Record<"user" | "addr.remote" | "challenge_scope" | "purpose", string> & {
  challenge_allow_reuse: boolean;
} {
  return {
    user,
    "addr.remote": formatAddress(peer.remote),
    challenge_scope: `CHALLENGE_SCOPE_${scope}`,
    challenge_allow_reuse: reusableFor !== undefined,
    purpose,
  };
}

function answerOf({ totp_code: code, webauthn_response: response }: MfaAnswer): Answer {
  if (code !== undefined && response === undefined) return { type: "totp", code };
  if (response !== undefined && code === undefined) return { type: "webauthn", response };
  const hint = "Give either totp_code or webauthn_response.";
  throw new PosternError("invalid_input", "an answer comes from one device", hint);
}
