import type { AuditEvent } from "../audit/events.js";
import type { AuditLog } from "../audit/log.js";
import { toPosternError } from "../common/errors.js";

type WithOutcome<Event> = Event extends { success: boolean }
  ? Omit<Event, "success" | "error">
  : never;

/** An event that tells how a try went, before that is known. */
export type Attempted = WithOutcome<AuditEvent>;

/** The one place where a refusal is recorded. The caller hears of it only after that. */
export async function refuse(
  log: AuditLog,
  cause: unknown,
  ...attempts: Attempted[]
): Promise<never> {
  const { code, message: error } = toPosternError(cause);
  // That is no refusal: the change may even be in force, with its events waiting.
  if (code === "audit_unavailable") throw cause;
  await Promise.all(attempts.map((each) => log.record({ ...each, success: false, error })));
  throw cause;
}
