// What a run must have seen for its silence to mean something.
import { STEPS } from "./run.js";

const both = (...things: string[]) =>
  things.flatMap((each) => [`${each} allowed`, `${each} refused`]);

const ALWAYS = [
  ...Object.keys(STEPS)
    .filter((name) => name !== "edit" && name !== "watch")
    .map((name) => `step ${name}`),
  ...["role", "user", "db_object_import_rule"].map((kind) => `step edit ${kind}`),
  ...both("SELECT", "INSERT", "UPDATE", "DELETE", "EXECUTE", "explain"),
  ...["to an own account", "to a shared account", "by request"].map(
    (how) => `connection allowed ${how}`,
  ),
  "connection refused",
  "marked value",
  "open session compared",
  "session ended by a change",
  "running insert stopped",
  "session without a store",
  "teardown with grants to take back",
  "row by request",
  "preview with a gain",
  "preview with a loss",
];

const IN_A_LONG_RUN = [
  "step watch",
  "step edit db",
  ...both("request", "approval"),
  "connection allowed by impersonation",
  "row by impersonation",
  ...["db_permissions", "db_roles", "db_users", "public", "account", "marker_role"].map(
    (how) => `holder through ${how}`,
  ),
];

/** What was seen too seldom: less than once, or once in 1,000 steps. */
export function seenTooLittle(counts: Record<string, number>, steps: number): string[] {
  const wanted = steps >= 2000 ? [...ALWAYS, ...IN_A_LONG_RUN] : ALWAYS;
  return wanted.filter((what) => (counts[what] ?? 0) < Math.max(1, Math.floor(steps / 1000)));
}
