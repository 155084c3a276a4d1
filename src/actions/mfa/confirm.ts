// Has someone who is logged in show a second factor.
import { PosternError } from "../../common/errors.js";
import type { MfaChallenge } from "../../contract/mfa.js";
import type { Demand, Device } from "../../identity/mfa/records.js";
import type { User } from "../../resources/kinds.js";
import type { Changing, Needs } from "../action.js";
import type { Caller } from "../caller.js";
import { present } from "./challenges.js";

const MAX_PURPOSE = 200;

export type Need = Omit<Demand, "holder">;

/** A refusal that says how to get past it. */
export class MfaRequired extends PosternError {
  // Private, so that no logger can list an enrolment's secret.
  readonly #challenge: MfaChallenge;

  constructor(challenge: MfaChallenge) {
    super(
      "mfa_required",
      `${challenge.enrol ? "a new MFA device" : "a second factor"} is needed to ${challenge.purpose}`,
      "Answer the challenge at POST /v1/mfa/answers, and repeat the request with the proof.",
    );
    this.#challenge = challenge;
  }

  challenge(): MfaChallenge {
    return this.#challenge;
  }
}

/** The device that the request's proof came from. Without a proof for this, throws a challenge. */
export async function confirm(parts: Needs<Changing>, caller: Caller, need: Need): Promise<Device> {
  const device = await redeem(parts, caller, need);
  if (device !== undefined) return device;
  throw new MfaRequired(await challengeFor(parts, caller, need));
}

export async function redeem(
  parts: Needs<Changing>,
  caller: Caller,
  need: Need,
): Promise<Device | undefined> {
  if (caller.mfaProof === undefined) return undefined;
  return parts.mfa.redeem(personOf(parts, caller), caller.mfaProof, demandOf(caller, need));
}

/** Ends the proof that confirmed this request, if one did. */
export async function spendProof(parts: Needs<Changing>, caller: Caller): Promise<void> {
  if (caller.mfaDevice === undefined || caller.mfaProof === undefined) return;
  // The request may have removed its own caller.
  const person = parts.registry.get("user", nameOfPerson(caller));
  if (person !== undefined) await parts.mfa.spend(person, caller.mfaProof);
}

export async function challengeFor(
  parts: Needs<Changing>,
  caller: Caller,
  need: Need,
): Promise<MfaChallenge> {
  const person = personOf(parts, caller);
  return present(parts, caller, (transaction) =>
    parts.mfa.open(transaction, person, demandOf(caller, need)),
  );
}

export function demandOf({ access: { identity } }: Caller, need: Need): Demand {
  return { ...need, holder: `${identity.issued.getTime()}/${identity.user}` };
}

/** Whoever is at the keyboard: under impersonation, the impersonator. */
function nameOfPerson({ access: { identity } }: Caller): string {
  const { user, impersonator, signedLocally } = identity;
  return signedLocally ? user : (impersonator ?? user);
}

function personOf({ registry }: Needs<"registry">, caller: Caller): User {
  const person = registry.get("user", nameOfPerson(caller));
  if (person !== undefined) return person;
  throw new PosternError(
    "access_denied",
    "access denied: this identity is no user's, so it has no MFA device",
    "Log in as yourself.",
  );
}

export function shortened(purpose: string): string {
  return purpose.length <= MAX_PURPOSE ? purpose : `${purpose.slice(0, MAX_PURPOSE)}...`;
}
