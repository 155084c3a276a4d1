import { formatDuration, parseDuration, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { parseTime } from "../resources/schema/time.js";

/** A lifetime from a request, in milliseconds. Zero is refused: it could mean now, or never. */
export function lifetimeOf(text: string | undefined, longest = Infinity): number | undefined {
  if (text === undefined) return undefined;
  const lifetime = parseDuration(text);
  if (lifetime >= SECOND && lifetime <= longest) return lifetime;
  const range = longest === Infinity ? "1s or more" : `from 1s to ${formatDuration(longest)}`;
  throw new PosternError(
    "invalid_input",
    `a lifetime of ${text} is out of range`,
    `Give ${range}.`,
  );
}

export function dateOf(text: string | undefined): Date | undefined {
  const time = text === undefined ? undefined : parseTime(text);
  return time === undefined ? undefined : new Date(time);
}
