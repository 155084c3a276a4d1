// What all who read the log share: whose events they may see, and for how long the reading goes on.
import type { Filter } from "../../audit/search/filter.js";
import type { JobOptions } from "../../audit/worker/reader.js";
import type { AuditFilter } from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import { allowsRule, type RuleSubject } from "../../policy/rules.js";
import { isAbout, keysOfPerson, type Trace } from "../../resources/accounts.js";
import type { Verb } from "../../resources/kinds/verbs.js";
import { parseTime } from "../../resources/schema/time.js";
import type { ResourceView } from "../../resources/view.js";
import type { Needs } from "../action.js";
import { requireSomeRule, type Caller } from "../caller.js";

const NO_ONE = "";

export type Owner = Trace & { readonly name: string };
export type Reading = "audit" | "registry";

/** Throws if the caller may see nothing. Otherwise it says whose events they may see. */
export function readingBy(
  { audit, registry }: Needs<Reading>,
  caller: Caller,
  resource: "event" | "session",
  verb: "list" | "read",
): JobOptions & { signal: AbortSignal } {
  requireSomeRule(caller, resource, verb);
  audit.flush();
  const { access } = caller;
  const maySee = (name: string): boolean => allowsRule(access, resource, verb, subjectFor(name));
  // As `allowsOnSession` has it, in a form that another thread can use.
  const { user } = access.identity;
  const self = maySee(NO_ONE) ? undefined : registry.get("user", user);
  const viewer = { user, began: Date.now(), person: self && keysOfPerson(self) };
  return { maySee, viewer, signal: caller.signal() };
}

/**
 * Rules speak of names. A session of another person who had the caller's name must not pass as the
 * caller's own, so a rule has to allow it both under that name and under none.
 */
export function allowsOnSession(
  view: ResourceView,
  access: Access,
  resource: string,
  verb: Verb,
  owner: Owner,
): boolean {
  const { user } = access.identity;
  const isNamesake = owner.name === user && !isAbout(view.get("user", user), owner);
  const names = isNamesake ? [owner.name, NO_ONE] : [owner.name];
  return names.every((name) => allowsRule(access, resource, verb, subjectFor(name)));
}

/** A rule's `where` sees an event, or a session, as one whose only participant is its user. */
function subjectFor(user: string): RuleSubject {
  return { session: { participants: user === NO_ONE ? [] : [user] } };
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
