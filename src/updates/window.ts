import type { Static } from "@sinclair/typebox";
import {
  checked,
  choice,
  described,
  filledText,
  list,
  object,
  optional,
} from "../resources/schema/fields.js";

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"] as const;
const FULL_NAMES = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

const day = choice(DAYS, {
  aliases: Object.fromEntries(FULL_NAMES.map((name, index) => [name, DAYS[index]])),
});

const timeOfDay = checked(filledText(), (value, report) => {
  if (/^(([01]?\d|2[0-3]):[0-5]\d|24:00)$/.test(value)) return;
  report([], "is not a time of day", "Write hours and minutes, from 00:00 to 24:00.");
});

const timeZone = checked(filledText({ default: "UTC" }), (value, report) => {
  try {
    clockIn(value);
  } catch {
    report([], "is not a time zone", "Give an IANA name, such as Europe/Berlin or UTC.");
  }
});

export const windowSection = checked(
  object({
    days: optional(list(day, { minItems: 1 }), "The days on which it starts", "every day"),
    start: described(timeOfDay, "`HH:MM`"),
    end: described(timeOfDay, "`HH:MM`, which may be past midnight"),
    time_zone: described(timeZone, "An IANA name, such as Europe/Berlin"),
  }),
  ({ start, end }, report) => {
    if (minutesOf(start) !== minutesOf(end)) return;
    report(["end"], "is the same as start", "For whole days, write 00:00 and 24:00.");
  },
);

export type MaintenanceWindow = Static<typeof windowSection>;

/** By the clock on the wall in its zone. One that runs past midnight belongs to the day it starts. */
export function isOpen(
  { days = [...DAYS], time_zone, ...times }: MaintenanceWindow,
  now: Date,
): boolean {
  const [weekday, clock = ""] = clockIn(time_zone).format(now).toLowerCase().split(/,?\s/);
  const today = DAYS.findIndex((name) => name === weekday);
  const startsOn = (index: number): boolean => days.some((name) => name === DAYS.at(index));
  const [start, end, minute] = [minutesOf(times.start), minutesOf(times.end), minutesOf(clock)];
  if (start < end) return startsOn(today) && minute >= start && minute < end;
  return (startsOn(today) && minute >= start) || (startsOn(today - 1) && minute < end);
}

function clockIn(timeZone: string): Intl.DateTimeFormat {
  const parts = { weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
  return new Intl.DateTimeFormat("en-US", { ...parts, timeZone });
}

function minutesOf(time: string): number {
  const [hours = 0, minutes = 0] = time.split(":").map(Number);
  return hours * 60 + minutes;
}
