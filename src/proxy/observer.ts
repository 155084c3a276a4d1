import type { Outcome } from "../audit/events.js";
import type { ErrorCode } from "../common/errors.js";
import type { AccessThrough } from "./sessions.js";

export type RefusalReason = ErrorCode | "handshake_failed";

/** Hears what the proxy does, for metrics. `statement` is on the hot path. */
export interface ProxyObserver {
  sessionStarted(accessThrough: AccessThrough): void;
  refused(reason: RefusalReason): void;
  provisioned(durationMs: number): void;
  statement(outcome: Outcome, durationMs: number): void;
}
