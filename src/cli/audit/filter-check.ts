import { warn } from "../lib/output.js";
import type { FilterFlags } from "./filter-flags.js";

const SESSION_ID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;

/**
 * A filter that can match nothing would pass for proof that nothing happened. It is only warned of,
 * since a newer server has more types, and a list made for Teleport has others.
 */
export async function warnOfEmptyFilter({ type = [], sid }: FilterFlags): Promise<void> {
  if (sid === undefined && type.length === 0) return;
  const { nearest, quote } = await import("../../common/suggest.js");
  if (sid !== undefined && !SESSION_ID.test(sid)) {
    warn(`${quote(sid)} is not a whole session id. List them with: postern recordings ls`);
  }
  if (type.length === 0) return;
  const names = Object.keys((await import("../../audit/events/types.js")).EVENT_TYPES);
  for (const given of type) {
    const start = given.endsWith("*") ? given.slice(0, -1) : undefined;
    if (names.some((name) => (start === undefined ? name === given : name.startsWith(start))))
      continue;
    const meant =
      (names.some((name) => name.startsWith(`${given}.`)) ? `${given}.*` : undefined) ??
      names.find((name) => name.endsWith(`.${given}`)) ??
      nearest(given, names);
    const next =
      meant === undefined
        ? "docs/reference/audit-events.md lists them."
        : `Did you mean "${meant}"?`;
    warn(`no event has the type ${quote(given)}. ${next}`);
  }
}
