import { PosternError } from "./errors.js";

const NUMBER = "(?:0|[1-9]\\d{0,8})";
const PART = `(?:${NUMBER}|\\d*[a-z-][a-z\\d-]*)`;

/** A semantic version in lower case and with no build suffix, so that it is safe as a file name. */
export const VERSION_PATTERN = `^(?=.{5,64}$)${NUMBER}\\.${NUMBER}\\.${NUMBER}(?:-${PART}(?:\\.${PART})*)?$`;

export function isVersion(value: unknown): value is string {
  return typeof value === "string" && new RegExp(VERSION_PATTERN).test(value);
}

/** Also reads `v1.2.3`. */
export function parseVersion(text: string): string {
  const version = text.trim().replace(/^v/, "");
  if (isVersion(version)) return version;
  throw new PosternError(
    "invalid_input",
    `${JSON.stringify(text.slice(0, 70))} is not a version`,
    "Write three numbers, such as 1.4.2 or 1.5.0-beta.1, in at most 64 characters.",
  );
}

/** What versions that are meant to work together share: the major number, or before 1.0 the minor. */
export function seriesOf(version: string): string {
  return version.split(".", version.startsWith("0.") ? 2 : 1).join(".");
}
