import { textOf } from "../../audit/log/stored-event.js";
import type { Bracket } from "../../audit/search/recordings.js";
import { PosternError } from "../../common/errors.js";
import { PlayQuery, RecordingsQuery, SessionList, SessionSummary } from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import { allowsRule, mayAllowRule, ruleRefusal } from "../../policy/rules.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { route, type App } from "../route.js";
import {
  JSON_LINES,
  listing,
  openEndedStream,
  readingOptions,
  subjectFor,
  toFilter,
  wholeStream,
  type Exchange,
  type Visibility,
} from "./audit-streams.js";
import { mayEnd, mayPlay, sessionNotFound } from "./live-sessions.js";
import { BySid } from "./params.js";

/** Not `session.kill` and the like: they carry the session's id, but are someone else's doing. */
const SESSION_EVENTS = ["db.session.*", "client.disconnect"];

const READING: Visibility = (access) => {
  if (!mayAllowRule(access, "session", "read")) throw ruleRefusal("session", "read");
  return (user) => allowsRule(access, "session", "read", subjectFor(user));
};

export function recordingRoutes(app: App, context: ApiContext): void {
  route(
    app,
    {
      method: "GET",
      path: "/v1/recordings",
      summary: "Past and live sessions, the newest start first",
      query: RecordingsQuery,
      response: SessionList,
    },
    async ({ caller, query: { limit = 100, cursor, ...filter }, ...exchange }) => {
      const options = readingOptions(context, exchange, listing("session"));
      const input = { filter: toFilter(filter), limit, cursor };
      const { sessions, next } = await context.audit.reader.run("recordings", input, options);
      return { sessions: await summarize(context, caller.access, sessions), next };
    },
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/recordings/:sid",
      summary: "One session, past or live",
      params: BySid,
      response: SessionSummary,
    },
    ({ params: { sid }, ...exchange }) => findSession(context, exchange, sid),
  );

  route(
    app,
    {
      method: "GET",
      path: "/v1/recordings/:sid/events",
      summary: "A session's events as JSON lines; with `follow`, until it ends",
      params: BySid,
      query: PlayQuery,
      produces: JSON_LINES,
    },
    async ({ caller, params: { sid }, query: { follow, shorten }, ...exchange }) => {
      const { user, live, can_play } = await findSession(context, exchange, sid);
      if (!can_play) throw playbackOff();
      const { log, reader } = context.audit;
      const failure = log.failure();
      if (failure !== undefined) throw failure;
      const viewing = { ...actorFields(caller), sid, participants: [user] };
      await log.record({ event: "session.recording.access", ...viewing });

      const options = readingOptions(context, exchange, READING);
      const input = { filter: { sid: [sid], type: SESSION_EVENTS }, shorten };
      if (follow !== true || !live) {
        return wholeStream(reader.stream("exportEvents", { ...input, format: "jsonl" }, options));
      }
      const chunks = reader.stream("follow", { ...input, until: "db.session.end" }, options);
      return openEndedStream(chunks, options.signal);
    },
  );
}

/** A session that the caller may not read looks like one that does not exist. */
async function findSession(
  context: ApiContext,
  exchange: Exchange,
  sid: string,
): Promise<SessionSummary> {
  const options = readingOptions(context, exchange, READING);
  const input = { filter: { sid: [sid] }, limit: 1 };
  const { sessions } = await context.audit.reader.run("recordings", input, options);
  const [summary] = await summarize(context, exchange.request.caller.access, sessions);
  if (summary === undefined) throw sessionNotFound("session", sid, "recordings");
  return summary;
}

async function summarize(
  context: ApiContext,
  access: Access,
  brackets: Bracket[],
): Promise<SessionSummary[]> {
  const mayBeLive = brackets.some(({ end }) => end === undefined);
  const all = mayBeLive ? await context.proxy.clusterSessions.list() : [];
  const running = new Map(all.map((live) => [live.sid, live]));
  return brackets.map(({ start, end }) => {
    const user = textOf(start, "user");
    const live = end === undefined ? running.get(textOf(start, "sid")) : undefined;
    return {
      sid: textOf(start, "sid"),
      user,
      db_service: textOf(start, "db_service"),
      db_name: textOf(start, "db_name"),
      db_user: textOf(start, "db_user"),
      access_through: textOf(start, "access_through"),
      remote_address: textOf(start, "addr.remote"),
      started: start.time,
      live: live !== undefined,
      ended: end && textOf(end, "session_stop"),
      reason: end && textOf(end, "reason"),
      statements: typeof end?.statements === "number" ? end.statements : live?.statements,
      can_play: start.recording !== "off" && mayPlay(context, access, user),
      can_end: live !== undefined && mayEnd(access, user),
    };
  });
}

function playbackOff(): PosternError {
  return new PosternError(
    "access_denied",
    "this session cannot be played: session_recording_config is off, or was when it began",
    "Its statements are still in the audit log: postern audit search --sid SID",
  );
}
