import type { ApiContext } from "./context.js";

/** Comes before a change, so that nothing is done that could not then be recorded. */
export function requireAuditLog({ audit }: ApiContext): void {
  const failure = audit.log.failure();
  if (failure !== undefined) throw failure;
}
