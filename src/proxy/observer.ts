import type { ErrorCode } from "../common/errors.js";
import type { AccessThrough } from "./arrival.js";
import type { StatementObserver } from "./conversation/results.js";

export type RefusalReason = ErrorCode | "handshake_failed";

/** Hears what the proxy does, for metrics. */
export interface ProxyObserver extends StatementObserver {
  sessionStarted(accessThrough: AccessThrough): void;
  refused(reason: RefusalReason): void;
  provisioned(durationMs: number): void;
}
