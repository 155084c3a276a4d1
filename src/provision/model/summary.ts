import { groupBy } from "../../common/group-by.js";
import type { Catalog } from "./catalog.js";
import type { Holding } from "./rights.js";

type Counts = Record<string, number>;

/** In the shape of the `db.session.permissions.update` event. */
export interface GrantSummary {
  readonly permission_summary: { permission: string; counts: Counts }[];
  readonly affected_object_counts: Counts;
}

/** Counts tables, views, procedures and columns. What merely makes them usable is left out. */
export function summarize({ relations }: Catalog, holdings: readonly Holding[]): GrantSummary {
  const granted: { permission: string; kind: string }[] = [];
  const affected: string[] = [];
  for (const { target, rights } of holdings) {
    if (target.type !== "TABLE" && target.type !== "ROUTINE") continue;
    const own =
      target.type === "TABLE" ? (relations.get(target.oid)?.kind ?? "table") : "procedure";
    const kindOf = (column?: string): string => (column === undefined ? own : "column");
    for (const { permission, column } of rights) granted.push({ permission, kind: kindOf(column) });
    for (const column of new Set(rights.map((right) => right.column)))
      affected.push(kindOf(column));
  }
  return {
    permission_summary: [...groupBy(granted, (each) => each.permission)]
      .map(([permission, all]) => ({ permission, counts: count(all.map((each) => each.kind)) }))
      .sort((a, b) => (a.permission < b.permission ? -1 : 1)),
    affected_object_counts: count(affected),
  };
}

export function count(kinds: readonly string[]): Counts {
  const counts: Counts = {};
  for (const kind of kinds.toSorted()) counts[kind] = (counts[kind] ?? 0) + 1;
  return counts;
}
