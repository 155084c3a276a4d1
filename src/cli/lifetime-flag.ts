import { parseDuration, SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { flagParser } from "./flags.js";

/** Checks a duration, and keeps it as the text that the API takes. */
export const lifetime = flagParser((text) => {
  if (parseDuration(text) >= SECOND) return text;
  throw new PosternError("usage", "the duration is too short", "Give 1s or more.");
});
