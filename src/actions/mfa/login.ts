import type { Demand, Device } from "../../identity/mfa/records.js";
import { mfaRules } from "../../policy/mfa.js";
import type { User } from "../../resources/kinds.js";
import type { Changing, Needs } from "../action.js";
import type { Client } from "../caller.js";
import { answerChallenge, present } from "./challenges.js";
import { MfaRequired } from "./confirm.js";

const LOGIN: Demand = { scope: "LOGIN", purpose: "log in", holder: "password", actions: ["login"] };

/**
 * For someone whose password was right: the device that they showed, if `second_factor` asks for
 * one. Throws a challenge until they have, which for someone with no device is to enrol one.
 */
export async function secondFactorAtLogin(
  parts: Needs<Changing | "log" | "limits">,
  client: Client,
  user: User,
  code: string | undefined,
): Promise<Device | undefined> {
  const { mfa, registry } = parts;
  const { atLogin, types } = mfaRules(registry);
  if (atLogin === "never") return undefined;
  const record = await mfa.records.of(user);
  const isEnrolled = record.devices.length > 0;
  if (!isEnrolled && atLogin === "if_enrolled") return undefined;

  if (isEnrolled) {
    const device = await shownDevice(parts, client, user, code);
    if (types.includes(device.type)) return device;
  }
  throw new MfaRequired(
    await present(parts, client, (transaction) =>
      mfa.openEnrolment(transaction, user, LOGIN, record),
    ),
  );
}

async function shownDevice(
  parts: Needs<Changing | "log" | "limits">,
  client: Client,
  user: User,
  code: string | undefined,
  proof: string | undefined = client.mfaProof,
): Promise<Device> {
  const device = proof === undefined ? undefined : await parts.mfa.redeem(user, proof, LOGIN);
  if (device !== undefined) return device;
  const challenge = await present(parts, client, (transaction) =>
    parts.mfa.open(transaction, user, LOGIN),
  );
  if (!code) throw new MfaRequired(challenge);
  const given = await answerChallenge(parts, client, {
    challenge: challenge.challenge,
    totp_code: code,
  });
  return shownDevice(parts, client, user, undefined, given.proof);
}
