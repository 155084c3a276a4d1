import type { AuditLog } from "../audit/log.js";
import { MINUTE, SECOND } from "../common/duration.js";
import { codeOf } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { Authorities } from "./authorities.js";
import { AUTHORITY_TYPES, followingPhase } from "./rotation.js";

/** Moves timed rotations on as their phases fall due. The result stops it. */
export function followRotations(
  authorities: Authorities,
  audit: AuditLog,
  logger: Logger,
): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;

  const advanceDue = async (): Promise<void> => {
    for (const type of AUTHORITY_TYPES) {
      const { phase: from, schedule } = authorities.rotation(type);
      if (schedule === undefined || schedule.nextPhaseAt > Date.now() || audit.failure()) continue;
      const phase = followingPhase(from);
      try {
        await authorities.rotate(type, phase, schedule.phaseLength);
      } catch (error) {
        // Another server was first, or none can until the shared database is back.
        if (codeOf(error) === "conflict" || codeOf(error) === "store_unavailable") continue;
        throw error;
      }
      await audit.record({ event: "cert_authority.rotate", user_kind: 3, ca_type: type, phase });
    }
  };
  const wait = (time: number): void => {
    if (!isStopped) timer = setTimeout(tick, time).unref();
  };
  const tick = (): void => {
    advanceDue().then(
      () => wait(SECOND),
      (error: unknown) => {
        logger.error({ err: error }, "cannot move a CA's rotation on");
        wait(MINUTE);
      },
    );
  };

  wait(SECOND);
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}
