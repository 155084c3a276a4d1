import { isFailure, sessionKey, type Facets } from "../index/facets.js";

/** All parts must hold. Of a list, any one entry. */
export interface Filter {
  /** In milliseconds. `from` is included and `to` is not. */
  readonly from?: number;
  readonly to?: number;
  /** Event names, or their beginnings with a `*`. */
  readonly type?: readonly string[];
  readonly sid?: readonly string[];
  readonly user?: string;
  readonly db_service?: string;
  readonly db_name?: string;
  readonly db_user?: string;
  /** A result's outcome, or `failed` for any but `ok`. */
  readonly outcome?: string;
  /** Text in any value, whatever its case. */
  readonly grep?: string;
}

const NAMES = ["user", "db_service", "db_name", "db_user"] as const;

export function matchesFacets(filter: Filter, facets: Facets): boolean {
  const { type, outcome } = filter;
  const { event } = facets;
  // Checkpoints are bookkeeping, shown only to those who name them.
  if (event === "audit.checkpoint" && !type?.includes(event)) return false;
  const isOfType = (each: string): boolean =>
    each.endsWith("*") ? event.startsWith(each.slice(0, -1)) : event === each;
  return (
    (type === undefined || type.some(isOfType)) &&
    NAMES.every((name) => filter[name] === undefined || filter[name] === facets[name]) &&
    (outcome === undefined ||
      outcome === facets.outcome ||
      (outcome === "failed" && isFailure(facets)))
  );
}

export function overlaps({ from, to }: Filter, first: number, last: number): boolean {
  return (from === undefined || last >= from) && (to === undefined || first < to);
}

/** A block can hold a match only if it has one key of each of these groups. */
export function requiredKeys(filter: Filter): string[][] {
  const { sid, type } = filter;
  const groups = [...NAMES, "outcome" as const].flatMap((name) =>
    filter[name] === undefined ? [] : [[`${name}=${filter[name]}`]],
  );
  if (sid !== undefined) groups.push(sid.map(sessionKey));
  if (type?.every((each) => !each.endsWith("*"))) groups.push(type.map((each) => `event=${each}`));
  return groups;
}
