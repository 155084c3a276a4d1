import type { AuditEvent } from "../audit/events/types.js";
import type { RecordedTransaction } from "../audit/outbox.js";
import { toPosternError } from "../common/errors.js";
import type { Needs } from "./action.js";

type WithOutcome<Event> = Event extends { success: boolean }
  ? Omit<Event, "success" | "error">
  : never;

/** An event that tells how a try went, before that is known. */
export type Attempted = WithOutcome<AuditEvent>;

const standings = new WeakMap<object, "recorded" | "due">();

/** Whether an error is known to be on record, or known to need a record. */
export function standingOf(error: unknown): "recorded" | "due" | undefined {
  return error instanceof Error ? standings.get(error) : undefined;
}

/** Has an error recorded as a refusal, although its code speaks of something else. */
export function asRefusal(error: Error): Error {
  standings.set(error, "due");
  return error;
}

/** For a try that has an event of its own. The caller hears of the refusal only after that. */
export async function refuse(
  { log, limits }: Needs<"log" | "limits">,
  cause: unknown,
  ...attempts: Attempted[]
): Promise<never> {
  const { code, message: error } = toPosternError(cause);
  // A log that cannot be written is not told so.
  if (code === "audit_unavailable") throw cause;
  if (cause instanceof Error) standings.set(cause, "recorded");
  // Those with no login are limited by their address, before they get here.
  const listed = attempts.filter((each) => !("user_kind" in each) || limits.refusals.admit(each));
  await Promise.all(listed.map((each) => log.record({ ...each, success: false, error })));
  throw cause;
}

/** Records what `work` throws as a refusal. A commit that fails is none: it may yet have happened. */
export function changeOrRefuse<Result>(
  parts: Needs<"outbox" | "log" | "limits">,
  attempt: () => Attempted,
  work: (transaction: RecordedTransaction) => Promise<Result>,
): Promise<Result> {
  return parts.outbox.transact((transaction) =>
    work(transaction).catch((error: unknown) => refuse(parts, error, attempt())),
  );
}
