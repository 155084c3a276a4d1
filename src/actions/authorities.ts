import { HOUR } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import type { AuthorityStatus, AuthorityType } from "../contract/certificates.js";
import type { Authorities } from "../identity/authorities.js";
import { requireRule } from "../policy/rules.js";
import type { Action, Changing } from "./action.js";
import { actorOf } from "./caller.js";
import { confirmAdmin } from "./mfa/admin.js";
import { lifetimeOf } from "./times.js";

/** Each third of it outlasts the longest login that a role allows by default. */
const DEFAULT_GRACE_PERIOD = 90 * HOUR;
const TIMED_PHASES = 3;

export const showAuthority: Action<"GET /v1/authorities/:type", "authorities"> = (
  { authorities },
  { access },
  { type },
) => {
  requireRule(access, "cert_authority", "readnosecrets");
  return statusOf(authorities, type);
};

export const rotateAuthority: Action<
  "POST /v1/authorities/:type/rotation",
  Changing | "authorities"
> = async (parts, caller, { type, ...wish }) => {
  const { outbox, authorities } = parts;
  requireRule(caller.access, "cert_authority", "rotate");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const isTimed = wish.phase === undefined;
  if (!isTimed && wish.grace_period !== undefined) {
    throw new PosternError(
      "invalid_input",
      "a rotation is by phase or by grace period",
      "Give one of the two.",
    );
  }
  if (isTimed && (type === "db" || type === "db-client")) {
    throw new PosternError(
      "invalid_input",
      `the ${type} CA cannot rotate on a timer: each database server needs new files on the way`,
      "Start with --phase init, and go on once the servers have them.",
    );
  }
  const phase = wish.phase ?? "init";
  const gracePeriod = lifetimeOf(wish.grace_period) ?? DEFAULT_GRACE_PERIOD;
  const phaseLength = isTimed ? gracePeriod / TIMED_PHASES : undefined;
  await outbox.transact(async (transaction) => {
    await authorities.rotate(transaction, type, phase, phaseLength);
    transaction.record({ event: "cert_authority.rotate", ...actor, ca_type: type, phase });
  });
  return statusOf(authorities, type);
};

function statusOf(authorities: Authorities, type: AuthorityType): AuthorityStatus {
  const { phase, schedule } = authorities.rotation(type);
  const next_phase_at = schedule && new Date(schedule.nextPhaseAt).toISOString();
  return { type, certs: authorities.trusted(type), phase, next_phase_at };
}
