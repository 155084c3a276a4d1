import { keyOf, type Securable } from "./catalog.js";
import type { Holding } from "./rights.js";

export type Target = Pick<Securable, "type" | "oid">;

/** Rights as one text, which is equal for equal rights and keeps no catalog in memory. */
export type RightSet = string & { readonly isRightSet: true };

// No name can hold it.
const END = "\0";

export function rightSetOf(holdings: readonly Holding[]): RightSet {
  const entries = holdings.flatMap(({ target, rights }) =>
    rights.map(({ permission, column }) =>
      [keyOf(target), permission, ...(column === undefined ? [] : [column])].join(" "),
    ),
  );
  return entries.sort().join(END) as RightSet;
}

/** The objects on which the first has a right that the second lacks. */
export function beyond(first: RightSet, second: RightSet): Target[] {
  if (first === second || first === "") return [];
  const covered = new Set(second.split(END));
  const found = new Map<string, Target>();
  for (const entry of first.split(END)) {
    const [type, oid, permission] = entry.split(" ");
    if (covered.has(entry) || covered.has(`${type} ${oid} ${permission}`)) continue;
    found.set(`${type} ${oid}`, { type: type as Target["type"], oid: Number(oid) });
  }
  return [...found.values()];
}
