import type { AuditEvent } from "../audit/events/types.js";
import type { AuditLog } from "../audit/log.js";
import type { RecordedTransaction } from "../audit/outbox.js";
import { toPosternError } from "../common/errors.js";
import type { Needs } from "./action.js";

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
  // A log that cannot be written is not told so.
  if (code === "audit_unavailable") throw cause;
  await Promise.all(attempts.map((each) => log.record({ ...each, success: false, error })));
  throw cause;
}

/** Records what `work` throws as a refusal. A commit that fails is none: it may yet have happened. */
export function changeOrRefuse<Result>(
  { outbox, log }: Needs<"outbox" | "log">,
  attempt: () => Attempted,
  work: (transaction: RecordedTransaction) => Promise<Result>,
): Promise<Result> {
  return outbox.transact((transaction) =>
    work(transaction).catch((error: unknown) => refuse(log, error, attempt())),
  );
}
