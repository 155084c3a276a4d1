import { PosternError } from "./errors.js";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  ms: 1,
  s: SECOND,
  m: MINUTE,
  h: HOUR,
  d: DAY,
  mo: 30 * DAY,
  y: 365 * DAY,
};
const PART = /(\d+(?:\.\d+)?|\.\d+)(ns|us|µs|ms|mo|[smhdy])/gy;
const LONGEST = 100 * 365 * DAY;

/** Reads `1h30m`, `7d` and the like as milliseconds. `never` and `0` are 0. */
export function parseDuration(text: string): number {
  const trimmed = text.trim();
  if (trimmed === "never" || trimmed === "0") return 0;

  let total = 0;
  let read = 0;
  for (const [part, amount, unit = ""] of trimmed.matchAll(PART)) {
    total += Number(amount) * (UNITS[unit] ?? 0);
    read += part.length;
  }
  if (read === 0 || read < trimmed.length || total > LONGEST) {
    throw new PosternError(
      "invalid_input",
      `${JSON.stringify(text.slice(0, 40))} is not a duration of up to 100 years`,
      "Write a number and a unit (ms, s, m, h, d, mo, y), such as 30s, 1h30m or 7d.",
    );
  }
  // Upwards, so that a tiny limit never becomes 0, which means no limit.
  return Math.ceil(total);
}

/** The inverse of `parseDuration`: 5400000 is `1h30m`. */
export function formatDuration(milliseconds: number): string {
  let rest = Math.max(0, Math.round(milliseconds));
  let text = "";
  for (const [unit, size] of [
    ["d", DAY],
    ["h", HOUR],
    ["m", MINUTE],
    ["s", SECOND],
    ["ms", 1],
  ] as const) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`;
    rest %= size;
  }
  return text || "0s";
}
