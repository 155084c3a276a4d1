import type { Outbox } from "../audit/outbox.js";
import { MINUTE, SECOND } from "../common/duration.js";
import { codeOf } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { AUTHORITY_TYPES, type AuthorityType } from "../contract/certificates.js";
import type { Authorities } from "./authorities.js";
import { followingPhase } from "./rotation.js";

/** Moves timed rotations on as their phases fall due. The result stops it. */
export function followRotations(
  authorities: Authorities,
  outbox: Outbox,
  logger: Logger,
): () => void {
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;

  const isDue = (type: AuthorityType): boolean =>
    (authorities.rotation(type).schedule?.nextPhaseAt ?? Infinity) <= Date.now();
  const advanceDue = async (): Promise<void> => {
    for (const type of AUTHORITY_TYPES.filter(isDue)) {
      await outbox.transact(async (transaction) => {
        await authorities.hold(transaction);
        // Another server may have been first.
        if (!isDue(type)) return;
        const { phase: from, schedule } = authorities.rotation(type);
        const phase = followingPhase(from);
        await authorities.rotate(transaction, type, phase, schedule?.phaseLength);
        transaction.record({ event: "cert_authority.rotate", user_kind: 3, ca_type: type, phase });
      });
    }
  };
  const wait = (time: number): void => {
    if (!isStopped) timer = setTimeout(tick, time).unref();
  };
  const tick = (): void => {
    advanceDue().then(
      () => wait(SECOND),
      (error: unknown) => {
        // An outage of the store or of the log has been reported already.
        if (["store_unavailable", "audit_unavailable"].includes(codeOf(error) ?? ""))
          return wait(SECOND);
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
