import { Readable } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Filter } from "../../audit/search/filter.js";
import type { JobOptions } from "../../audit/worker/reader.js";
import { PosternError } from "../../common/errors.js";
import type { AuditFilter } from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import { allowsRule, mayAllowRule, ruleRefusal, type RuleSubject } from "../../policy/rules.js";
import { parseTime } from "../../resources/schema/time.js";
import type { ApiContext } from "../context.js";

export const JSON_LINES = "application/x-ndjson; charset=utf-8";

export interface Exchange {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
}

/** Throws if the caller may see nothing. Otherwise it says whose events they may see. */
export type Visibility = (access: Access) => (user: string) => boolean;

/** A rule's `where` sees an event, or a session, as one whose only participant is its user. */
export function subjectFor(user: string): RuleSubject {
  return { session: { participants: user === "" ? [] : [user] } };
}

export function listing(resource: "event" | "session"): Visibility {
  return (access) => {
    if (!mayAllowRule(access, resource, "list")) throw ruleRefusal(resource, "list");
    return (user) => allowsRule(access, resource, "list", subjectFor(user));
  };
}

export function toFilter({ from, to, sid, ...rest }: AuditFilter): Filter {
  const time = (text = ""): number | undefined => {
    const parsed = parseTime(text);
    return parsed === undefined ? undefined : Date.parse(parsed);
  };
  return { ...rest, from: time(from), to: time(to), sid: sid === undefined ? undefined : [sid] };
}

/** Reading may take long, so it ends with the request or the server. */
export function readingOptions(
  context: ApiContext,
  { request, reply }: Exchange,
  visibility: Visibility,
): Required<JobOptions> {
  const maySee = visibility(request.caller.access);
  context.audit.flush();

  const aborter = new AbortController();
  const stop = (): void => {
    context.stopping.removeEventListener("abort", stop);
    aborter.abort(serverStopping());
  };
  context.stopping.addEventListener("abort", stop);
  reply.raw.once("close", stop);
  if (context.stopping.aborted || reply.raw.destroyed) stop();
  return { maySee, signal: aborter.signal };
}

/** A failure cuts the connection, so that a part is never taken for the whole. */
export function wholeStream(chunks: AsyncIterable<Uint8Array>): Readable {
  return Readable.from(chunks, { objectMode: false });
}

/** For a stream with no end of its own: being stopped is how it ends. */
export function openEndedStream(chunks: AsyncIterable<Uint8Array>, signal: AbortSignal): Readable {
  async function* untilStopped(): AsyncGenerator<Uint8Array, void> {
    try {
      yield* chunks;
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
  return wholeStream(untilStopped());
}

function serverStopping(): PosternError {
  return new PosternError("shutting_down", "the server is stopping", "Try again when it is back.");
}
