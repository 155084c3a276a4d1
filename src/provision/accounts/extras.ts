// What an account has beside its login and memberships: from a DBA, or from its person.
import { createHash } from "node:crypto";
import { groupBy } from "../../common/group-by.js";
import type { AccountState } from "../catalog/accounts.js";
import type { Remnant } from "./remnants.js";

export interface Extra extends Remnant {
  /** Tells it from all else that the account could have. */
  readonly key: string;
  /** Stands for all rights on its object, in a note that was written without a look inside. */
  readonly objectKey?: string;
  /** No account may have it, whoever gave it and when. */
  readonly isNeverKept?: boolean;
  /** Taking away one of these takes this too, and `restore` then gives it back. */
  readonly goesWith?: readonly string[];
  readonly restore?: string;
  /** The admin user cannot get at it. `sql` lets it. */
  readonly isOutOfReach?: boolean;
  readonly isSetting?: boolean;
  readonly isDefault?: boolean;
  /** A setting that only a session which has loaded its module can reset. */
  readonly needsModule?: boolean;
}

export function keyFor(...facts: (string | number | null)[]): string {
  return facts.join(" ");
}

/** What the account's note keeps of them. */
export function baselineFrom(extras: readonly Extra[]): string[] {
  return extras.map(({ key }) => digestOf(key));
}

function digestOf(key: string): string {
  return createHash("sha256").update(key).digest("base64url").slice(0, 12);
}

/** False for most accounts, which then need no closer look. */
export function mayHaveExtras(state: AccountState): boolean {
  const { attributes, markerGrantors, deputies, namedIn, takenIn, prepared } = state;
  const lists = [attributes, markerGrantors, deputies, namedIn, takenIn, prepared];
  return state.hasSettings || lists.some((list) => list.length > 0);
}

/** Those that are not in the baseline. Without one, any of them may be a DBA's. */
export function gainsAmong(
  extras: readonly Extra[],
  baseline: readonly string[] | undefined,
): Extra[] {
  const had = new Set(baseline);
  const isHad = (key?: string): boolean =>
    baseline === undefined || (key !== undefined && had.size > 0 && had.has(digestOf(key)));
  const isGain = ({ key, objectKey, isNeverKept = false }: Extra): boolean =>
    isNeverKept || !(isHad(key) || isHad(objectKey));
  const gained = new Set(extras.filter(isGain).map(({ key }) => key));
  const restores = groupBy(
    extras
      .filter(({ key }) => !gained.has(key))
      .flatMap(({ goesWith = [], restore }) => goesWith.map((key) => ({ key, restore }))),
    ({ key }) => key,
  );
  return extras
    .filter(({ key, goesWith }) => gained.has(key) && !goesWith?.some((each) => gained.has(each)))
    .map((gain) => {
      const restoring = restores.get(gain.key)?.flatMap(({ restore }) => restore ?? []);
      return restoring ? { ...gain, sql: [gain.sql, ...restoring].join("; ") } : gain;
    });
}
