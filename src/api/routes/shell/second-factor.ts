import { PosternError } from "../../../common/errors.js";
import type { DatabaseRoute, Identity } from "../../../policy/identity.js";
import type { Caller } from "../../caller.js";
import type { ApiContext } from "../../context.js";
import { answerChallenge } from "../../mfa/challenges.js";
import { challengeFor, redeem } from "../../mfa/confirm.js";
import { needsSessionMfa, sessionNeed, withSessionMfa } from "../../mfa/sessions.js";
import type { BrowserTerminal } from "./terminal.js";

/** The identity for a shell, after the second factor that its database needs, if any. */
export async function shellIdentity(
  context: ApiContext,
  caller: Caller,
  terminal: BrowserTerminal,
  { service, dbUser, dbRoles }: DatabaseRoute,
): Promise<Identity> {
  const { access } = caller;
  const identity = { ...access.identity, route: { service, dbRoles } };
  // With no database name, since \c can choose another.
  if (!needsSessionMfa(context.registry, access, { service, dbUser })) return identity;

  const need = sessionNeed(access, [service], false);
  const challenge = await challengeFor(context, caller, need);
  const response = await terminal.ask(challenge);
  const mfaProof =
    response.proof ?? (await answerChallenge(context, caller, challenge.challenge, response));
  const device = await redeem(context, { ...caller, mfaProof }, need);
  if (device !== undefined) return withSessionMfa(identity, device.id);
  throw new PosternError("mfa_failed", "the proof is not for this session", "Connect again.");
}
