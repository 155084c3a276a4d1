import { DAY, formatDuration, HOUR, MINUTE, SECOND } from "../../common/duration.js";

const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
const day = { month: "short", day: "numeric" } as const;
const FORMATS = {
  day: new Intl.DateTimeFormat(undefined, day),
  minute: new Intl.DateTimeFormat(undefined, { ...day, ...clock }),
  second: new Intl.DateTimeFormat(undefined, { ...day, ...clock, second: "2-digit" }),
  full: new Intl.DateTimeFormat(undefined, {
    ...day,
    ...clock,
    year: "numeric",
    second: "2-digit",
    timeZoneName: "short",
  }),
  clock: new Intl.DateTimeFormat(undefined, { ...clock, second: "2-digit" }),
};

export type TimeStyle = keyof typeof FORMATS;

/** In the browser's time zone. */
export function formatTime(time: string | number, style: TimeStyle): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? String(time) : FORMATS[style].format(date);
}

/** As exact as is worth reading: `0.42 ms`, `1.3 s`, `4m 12s`, `3h 5m`. */
export function formatElapsed(milliseconds: number): string {
  if (milliseconds < 10) return `${Math.max(0, milliseconds).toFixed(2)} ms`;
  if (milliseconds < SECOND) return `${Math.floor(milliseconds)} ms`;
  if (milliseconds < MINUTE) return `${(milliseconds / SECOND).toFixed(1)} s`;
  const step = milliseconds < HOUR ? SECOND : milliseconds < DAY ? MINUTE : HOUR;
  return formatDuration(Math.round(milliseconds / step) * step).replace(/(?<=[a-z])(?=\d)/g, " ");
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** The server's messages are written to follow "error: ". */
export function sentence(message: string): string {
  const capitalised = message.replace(/^(?!postern\b)[a-z](?=[a-z]*[ ,])/, (first) =>
    first.toUpperCase(),
  );
  return /[\w")]$/.test(message) && !message.includes("\n") ? `${capitalised}.` : capitalised;
}
