import { PosternError } from "../common/errors.js";
import type { AuthorityType, RotationPhase } from "../contract/certificates.js";
import type { CertifiedKey } from "../pki/x509.js";

/** An authority as it is stored. */
export interface AuthorityState {
  current: CertifiedKey;
  /** The key that a rotation brings in. It is trusted from `init` until `standby`. */
  next?: CertifiedKey;
  phase: RotationPhase;
  /** Set while the phases follow on a timer. */
  schedule?: { nextPhaseAt: number; phaseLength: number };
}

/** The first of each list is where a rotation goes next when all is well. */
const MAY_FOLLOW: Record<RotationPhase, readonly [RotationPhase, ...RotationPhase[]]> = {
  standby: ["init"],
  init: ["update_clients", "rollback"],
  update_clients: ["update_servers", "rollback"],
  update_servers: ["standby", "rollback"],
  rollback: ["standby"],
};

export function followingPhase(phase: RotationPhase): RotationPhase {
  return MAY_FOLLOW[phase][0];
}

/** Clients change over one phase before servers do, so that they know the new key by then. */
export function signsWithNext(type: AuthorityType, phase: RotationPhase): boolean {
  const signsClients = type === "user" || type === "db-client";
  return phase === "update_servers" || (phase === "update_clients" && signsClients);
}

export async function advance(
  { current, next, phase: from }: AuthorityState,
  phase: RotationPhase,
  createKey: () => Promise<CertifiedKey>,
  phaseLength?: number,
): Promise<AuthorityState> {
  if (!MAY_FOLLOW[from].includes(phase)) {
    throw new PosternError(
      "conflict",
      `a rotation cannot go from ${from} to ${phase}`,
      `Go on with --phase ${MAY_FOLLOW[from].join(" or --phase ")}.`,
    );
  }
  if (phase === "standby") {
    return { current: from === "rollback" ? current : (next ?? current), phase };
  }
  const schedule =
    phaseLength === undefined ? undefined : { phaseLength, nextPhaseAt: Date.now() + phaseLength };
  return { current, next: next ?? (await createKey()), phase, schedule };
}
