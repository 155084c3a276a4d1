// What all who read the log share: whose events they may see, and for how long the reading goes on.
import type { Filter } from "../../audit/search/filter.js";
import type { AuditService } from "../../audit/service.js";
import type { JobOptions } from "../../audit/worker/reader.js";
import type { AuditFilter } from "../../contract/audit.js";
import { allowsRule, type RuleSubject } from "../../policy/rules.js";
import { parseTime } from "../../resources/schema/time.js";
import { requireSomeRule, type Caller } from "../caller.js";

/** Throws if the caller may see nothing. Otherwise it says whose events they may see. */
export function readingBy(
  audit: AuditService,
  caller: Caller,
  resource: "event" | "session",
  verb: "list" | "read",
): Required<JobOptions> {
  requireSomeRule(caller, resource, verb);
  audit.flush();
  const maySee = (user: string): boolean =>
    allowsRule(caller.access, resource, verb, subjectFor(user));
  return { maySee, signal: caller.signal() };
}

/** A rule's `where` sees an event, or a session, as one whose only participant is its user. */
export function subjectFor(user: string): RuleSubject {
  return { session: { participants: user === "" ? [] : [user] } };
}

export function toFilter({ from, to, sid, ...rest }: AuditFilter): Filter {
  const time = (text = ""): number | undefined => {
    const parsed = parseTime(text);
    return parsed === undefined ? undefined : Date.parse(parsed);
  };
  return { ...rest, from: time(from), to: time(to), sid: sid === undefined ? undefined : [sid] };
}

/** For a stream with no end of its own: being stopped is how it ends. */
export async function* untilStopped(
  chunks: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  try {
    yield* chunks;
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
