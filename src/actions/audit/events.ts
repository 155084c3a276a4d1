import { formatCheckpoint } from "../../audit/verify/verify.js";
import { requireRule } from "../../policy/rules.js";
import type { Action } from "../action.js";
import type { Caller } from "../caller.js";
import { readingBy, toFilter, untilStopped, type Reading } from "./reading.js";

export const searchEvents: Action<"GET /v1/audit/events", Reading> = (
  parts,
  caller,
  { limit = 100, cursor, order, shorten, ...filter },
) => {
  const options = readingBy(parts, caller, "event", "list");
  const newestFirst = order !== "oldest";
  return parts.audit.reader.run(
    "page",
    { filter: toFilter(filter), limit, cursor, newestFirst, shorten },
    options,
  );
};

export const exportLog: Action<"GET /v1/audit/export", Reading> = (
  parts,
  caller,
  { format = "jsonl", last, shorten, ...filter },
) => {
  const options = readingBy(parts, caller, "event", "list");
  return parts.audit.reader.stream(
    "exportEvents",
    { filter: toFilter(filter), format, last, shorten },
    options,
  );
};

export const tailLog: Action<"GET /v1/audit/tail", Reading> = (
  parts,
  caller,
  { last = 0, shorten, ...filter },
) => {
  const options = readingBy(parts, caller, "event", "list");
  const chunks = parts.audit.reader.stream(
    "follow",
    { filter: toFilter(filter), last, shorten },
    options,
  );
  return untilStopped(chunks, options.signal);
};

export const countEvents: Action<"GET /v1/audit/activity", Reading> = (
  parts,
  caller,
  { buckets = 60, ...filter },
) => {
  const options = readingBy(parts, caller, "event", "list");
  return parts.audit.reader.run("activity", { filter: toFilter(filter), buckets }, options);
};

export const showLogStatus: Action<"GET /v1/audit/status", "audit"> = async ({ audit }, caller) => {
  requireWholeLog(caller);
  await audit.seal();
  const { checkpoint } = audit;
  return {
    failure: audit.log.failure()?.message,
    public_key: audit.publicKey,
    checkpoint: formatCheckpoint(checkpoint),
    first_file: checkpoint.first_file,
    file: checkpoint.file,
    sinks: audit.sinks.status,
    verification: audit.lastVerification,
  };
};

export const verifyWholeLog: Action<"POST /v1/audit/verify", "audit"> = async (
  { audit },
  caller,
  { expect, from_file: fromFile },
) => {
  requireWholeLog(caller);
  const verification = await audit.verify({ expect, fromFile }, { signal: caller.signal() });
  if (expect === undefined && fromFile === undefined) audit.lastVerification = verification;
  return verification;
};

/** A rule whose `where` picks sessions is not enough. */
function requireWholeLog({ access }: Caller): void {
  requireRule(access, "event", "read");
}
