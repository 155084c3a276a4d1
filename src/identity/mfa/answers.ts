// Judges an answer to a challenge, and notes its effects in the user's record.
import { PosternError } from "../../common/errors.js";
import { addDevice, ofType } from "./devices.js";
import type { Challenge, Device, MfaRecord, TotpSecret } from "./records.js";
import { codeRefusal, countWrongCode, lockOutOf, spendCode } from "./totp.js";
import { keyRefusal, verifyAssertion, verifyNewKey, type RelyingParty } from "./webauthn.js";

export type Answer = { type: "totp"; code: string } | { type: "webauthn"; response: object };

/** A refusal is returned and not thrown, since its count must be stored. */
export async function judge(
  record: MfaRecord,
  challenge: Challenge,
  answer: Answer,
  party: RelyingParty | undefined,
): Promise<Device | PosternError> {
  if (!challenge.types.includes(answer.type)) {
    const [given, other] =
      answer.type === "totp" ? ["code", "security key"] : ["security key", "code"];
    return new PosternError("mfa_failed", `a ${given} will not do here`, `Use a ${other}.`);
  }
  if (answer.type === "totp") {
    return challenge.enrol
      ? enrolApp(record, challenge.enrol, answer.code)
      : useApp(record, answer.code);
  }
  if (party === undefined) return keyRefusal("the proxy's public address has changed");
  const keys = ofType(record.devices, "webauthn");
  if (challenge.enrol === undefined)
    return verifyAssertion(party, challenge, keys, answer.response);

  const key = await verifyNewKey(party, challenge, answer.response);
  if (key instanceof PosternError) return key;
  if (keys.some(({ credentialId }) => credentialId === key.credentialId))
    return keyRefusal("it has been added before");
  return addDevice(record, key, challenge.enrol.name);
}

async function useApp(record: MfaRecord, code: string): Promise<Device | PosternError> {
  const lockOut = lockOutOf(record);
  if (lockOut !== undefined) return lockOut;
  const app = await spendCode(ofType(record.devices, "totp"), code);
  if (app === "wrong") countWrongCode(record);
  if (typeof app === "string") return codeRefusal(app);
  record.wrongCodes = undefined;
  return app;
}

async function enrolApp(
  record: MfaRecord,
  { secret, name }: NonNullable<Challenge["enrol"]>,
  code: string,
): Promise<Device | PosternError> {
  const app = await spendCode<TotpSecret>([{ type: "totp", secret, usedSteps: [] }], code);
  return typeof app === "string" ? codeRefusal(app) : addDevice(record, app, name);
}
