// The difference between two answers to what a person holds.
import { append } from "../common/group-by.js";
import { nameSome } from "../common/name-some.js";
import type { AccessChange, Grounds } from "../contract/holding.js";
import { remoteness } from "./capacities.js";

const MAX_NAMED = 20;

/** A heading and an item under it, such as `connect as viewer to` and `main`. */
export interface NamedRight {
  readonly heading: string;
  readonly item: string;
  /** A heading under which the same item includes this one. */
  readonly within?: string;
}

/** All that one person holds of some kind of right, the least remote first. */
export type HeldList = readonly {
  readonly grounds: Grounds;
  readonly rights: readonly NamedRight[];
}[];

export type Difference = Omit<AccessChange, "user" | "db_service">[];

/** A right that a plain login loses is lost, even if a request or an impersonation still gives it. */
export function difference(before: HeldList, after: HeldList): Difference {
  return [...onlyIn(after, before, "gain"), ...onlyIn(before, after, "loss")];
}

function onlyIn(these: HeldList, others: HeldList, effect: AccessChange["effect"]): Difference {
  const nearest = new Map<string, number>();
  for (const { grounds, rights } of others.toReversed()) {
    for (const { heading, item } of rights) nearest.set(`${heading}\0${item}`, remoteness(grounds));
  }
  const seen = new Set<string>();
  return these.flatMap(({ grounds, rights }) => {
    const found = [new Map<string, string[]>(), new Map<string, string[]>()] as const;
    for (const { heading, item, within = heading } of rights) {
      const keys = [`${heading}\0${item}`, `${within}\0${item}`] as const;
      if (keys.some((key) => seen.has(key))) continue;
      seen.add(keys[0]);
      const otherwise = Math.min(...keys.map((key) => nearest.get(key) ?? Infinity));
      if (otherwise > remoteness(grounds))
        append(found[otherwise === Infinity ? 0 : 1], heading, item);
    }
    return found.flatMap((byHeading, isHeldOtherwise) =>
      [...byHeading].map(([heading, items]) => ({
        effect,
        what: `${heading} ${nameSome(items, MAX_NAMED)}`,
        ...grounds,
        ...(isHeldOtherwise ? { held_otherwise: true } : {}),
      })),
    );
  });
}
