import { loginEnded } from "../identity/web-sessions.js";
import { requireRule, type Verb } from "../policy/rules.js";
import type { User } from "../resources/kinds.js";
import { notFound } from "../store/plan.js";
import type { Caller } from "./caller.js";
import type { ApiContext } from "./context.js";

/** Only someone who has the verb learns whether the user exists. */
export function userFor(
  { registry }: ApiContext,
  { access }: Caller,
  name: string,
  verb: Verb,
): User {
  const resource = registry.get("user", name);
  requireRule(access, "user", verb, { resource });
  if (resource === undefined) throw notFound({ kind: "user", name });
  return resource;
}

/** Whoever had the old password or device keeps nothing that it got them. */
export async function endLogins(
  { authorities, webSessions }: ApiContext,
  user: string,
  reason: string,
): Promise<void> {
  // Each server ends the user's database sessions when it hears of this.
  await authorities.revocations.revokeAllOf(user, reason);
  await webSessions.endAllOf(user, loginEnded(reason));
}
