// Challenges as clients see them, each on record.
import { PosternError } from "../../common/errors.js";
import type { KeyCeremony, MfaAnswer, MfaChallenge } from "../../contract/mfa.js";
import type { Answer } from "../../identity/mfa/answers.js";
import { ofType } from "../../identity/mfa/devices.js";
import { keyOf, type Challenge, type Device } from "../../identity/mfa/records.js";
import type { Opened, SecondFactors } from "../../identity/mfa/second-factors.js";
import { totpUri } from "../../identity/mfa/totp.js";
import { ceremonyOptions } from "../../identity/mfa/webauthn.js";
import { personId } from "../../resources/accounts.js";
import type { ResourceView } from "../../resources/view.js";
import type { Transaction } from "../../store/transaction.js";
import type { Action, Changing, Needs } from "../action.js";
import { loginAttempt, remoteOf, type Client } from "../caller.js";
import { refuse } from "../refuse.js";

/** `open` puts the challenge in the user's record. */
export async function present(
  { mfa, outbox, registry }: Needs<Changing>,
  client: Client,
  open: (transaction: Transaction) => Promise<Opened & { token: string }>,
): Promise<MfaChallenge> {
  const opened = await outbox.transact(async (transaction) => {
    const made = await open(transaction);
    transaction.record({
      event: "mfa_auth_challenge.create",
      ...challengeFields(registry, client, made.record.user, made.challenge),
    });
    return made;
  });
  const { user } = opened.record;
  const { enrol, purpose, types, id, expires } = opened.challenge;
  const ceremony = ceremonyOf(mfa, opened);
  const totp = enrol && {
    secret: enrol.secret,
    uri: await totpUri(enrol.secret, "postern", `${user}@${mfa.clusterName}`),
  };
  return {
    challenge: opened.token,
    user,
    purpose,
    expires: new Date(expires).toISOString(),
    enrol: enrol !== undefined,
    totp: types.includes("totp") ? (totp ?? {}) : undefined,
    webauthn: ceremony && { ...ceremony, id: `${keyOf(user)}.${id}` },
  };
}

export const showCeremony: Action<"GET /v1/mfa/ceremonies/:id", "mfa"> = async (
  { mfa },
  _,
  { id },
) => {
  const ceremony = ceremonyOf(mfa, await mfa.find(id));
  if (ceremony !== undefined) return ceremony;
  throw new PosternError("not_found", "this challenge takes no security key", "Use a code.");
};

export const answerChallenge: Action<"POST /v1/mfa/answers", Changing | "log" | "limits"> = async (
  { mfa, outbox, log, limits, registry },
  client,
  { challenge: token, ...answer },
) => {
  const { user, challenge, outcome, attempt } = await outbox.transact(async (transaction) => {
    const judged = await mfa.answer(transaction, token, answerOf(answer));
    const { user, challenge, outcome } = judged;
    const attempt = {
      event: "mfa_auth_challenge.validate",
      ...challengeFields(registry, client, user, challenge),
    } as const;
    if (!(outcome instanceof PosternError)) {
      const mfa_device = deviceFields(outcome.device);
      if (challenge.enrol)
        transaction.record({
          event: "mfa.add",
          user,
          user_id: attempt.user_id,
          ...remoteOf(client),
          ...mfa_device,
        });
      transaction.record({ ...attempt, success: true, mfa_device });
    }
    return { ...judged, attempt };
  });
  if (!(outcome instanceof PosternError)) return { proof: outcome.proof };
  const logins = challenge.scope === "LOGIN" ? [loginAttempt(client, user, "local")] : [];
  return refuse({ log, limits }, outcome, attempt, ...logins);
};

export function deviceFields({
  id,
  name,
  type,
}: Device): Record<`mfa_device_${"name" | "uuid" | "type"}`, string> {
  const mfa_device_type = type === "totp" ? "TOTP" : "WebAuthn";
  return { mfa_device_name: name, mfa_device_uuid: id, mfa_device_type };
}

function ceremonyOf(mfa: SecondFactors, { record, challenge }: Opened): KeyCeremony | undefined {
  const { party } = mfa;
  if (party === undefined || !challenge.types.includes("webauthn")) return undefined;
  const enrol = challenge.enrol !== undefined;
  const keys = ofType(record.devices, "webauthn").filter((key) => enrol || mfa.isUsable(key));
  const options = ceremonyOptions(party, record, challenge, keys);
  const { purpose } = challenge;
  return { user: record.user, purpose, enrol, options, origin: party.origins[0] };
}

function challengeFields(
  view: ResourceView,
  client: Client,
  user: string,
  { scope, purpose, reusableFor }: Challenge,
): Record<"user" | "addr.remote" | "challenge_scope" | "purpose", string> & {
  user_id: string | undefined;
  challenge_allow_reuse: boolean;
} {
  const person = view.get("user", user);
  return {
    user,
    user_id: person && personId(person),
    ...remoteOf(client),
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
