import { PosternError } from "../../common/errors.js";

const RFC_3339 =
  /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)$/i;

/** Reads a time with its zone as RFC 3339 in UTC. The zero time and "" give undefined. */
export function parseTime(text: string): string | undefined {
  if (text.trim() === "") return undefined;
  const [, day = "", minute = "", second = "", zone = ""] = RFC_3339.exec(text.trim()) ?? [];
  if (day === "0001-01-01") return undefined;

  const offset = /^[+-]/.test(zone) ? zone.replace(":", "").padEnd(5, "0") : "+0000";
  const time = new Date(`${day}T${minute}${second}${offset.slice(0, 3)}:${offset.slice(3)}`);
  // Date takes 30 February for a day in March.
  if (Number.isNaN(time.getTime()) || !new Date(day).toISOString().startsWith(day)) {
    throw new PosternError(
      "invalid_input",
      `${JSON.stringify(text.slice(0, 40))} is not a date and time with a time zone`,
      "Write it like 2030-01-31T17:00:00Z or 2030-01-31T17:00:00+01:00.",
    );
  }
  return time.toISOString().replace(".000Z", "Z");
}
