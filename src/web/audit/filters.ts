// The page's address holds the filters under the API's own names.
import { parseDuration } from "../../common/duration.js";
import type { AuditFilter } from "../../contract/audit.js";

const TEXTS = ["grep", "user", "db_service", "db_name", "db_user", "sid", "outcome"] as const;
const TIMES = ["from", "to"] as const;
export const FILTER_PARAMS = [...TEXTS, ...TIMES, "type"] as const;

export function filterOf(params: URLSearchParams, now: number): AuditFilter {
  return {
    ...Object.fromEntries(TEXTS.map((name) => [name, params.get(name) ?? ""])),
    ...Object.fromEntries(TIMES.map((name) => [name, timeOf(params.get(name) ?? "", now)])),
    type: params.get("type")?.split(","),
  };
}

/** A duration, such as `90m`, means so long ago. What is no time at all, the server refuses. */
export function timeOf(text: string, now: number): string {
  try {
    return new Date(now - parseDuration(text)).toISOString();
  } catch {
    return text;
  }
}
