import { PosternError } from "../common/errors.js";

/** The version of the resource and journal records in the store. */
export const FORMAT = 1;

export function requireKnownFormat(isKnown: boolean, what: string): asserts isKnown {
  if (isKnown) return;
  throw new PosternError(
    "unsupported",
    `${what} was stored by a newer release of postern`,
    "Run that release, or restore a backup made by this one.",
  );
}
