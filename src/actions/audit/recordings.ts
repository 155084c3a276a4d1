import { textOf, traceOf } from "../../audit/log/stored-event.js";
import type { Bracket } from "../../audit/search/recordings.js";
import { PosternError } from "../../common/errors.js";
import type { SessionSummary } from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import type { Action, Needs } from "../action.js";
import { actorOf } from "../caller.js";
import { mayEnd, mayPlay, sessionNotFound } from "./live-sessions.js";
import { readingBy, toFilter, untilStopped } from "./reading.js";

/** Not `session.kill` and the like: they carry the session's id, but are someone else's doing. */
const SESSION_EVENTS = ["db.session.*", "client.disconnect"];

type Viewing = "audit" | "proxy" | "registry";

export const listRecordings: Action<"GET /v1/recordings", Viewing> = async (
  parts,
  caller,
  { limit = 100, cursor, ...filter },
) => {
  const options = readingBy(parts, caller, "session", "list");
  const search = { filter: toFilter(filter), limit, cursor };
  const { sessions, next } = await parts.audit.reader.run("recordings", search, options);
  return { sessions: await summarize(parts, caller.access, sessions), next };
};

/** A session that the caller may not read looks like one that does not exist. */
export const showRecording: Action<"GET /v1/recordings/:sid", Viewing> = async (
  parts,
  caller,
  { sid },
) => {
  const options = readingBy(parts, caller, "session", "read");
  const search = { filter: { sid: [sid] }, limit: 1 };
  const { sessions } = await parts.audit.reader.run("recordings", search, options);
  const [summary] = await summarize(parts, caller.access, sessions);
  if (summary === undefined) throw sessionNotFound("session", sid, "recordings");
  return summary;
};

export const playRecording: Action<"GET /v1/recordings/:sid/events", Viewing | "log"> = async (
  parts,
  caller,
  { sid, follow, shorten },
) => {
  const { audit, log } = parts;
  const { user, live, can_play } = await showRecording(parts, caller, { sid });
  if (!can_play) throw playbackOff();
  await log.recordFirst({
    event: "session.recording.access",
    ...actorOf(caller),
    sid,
    participants: [user],
  });

  const options = readingBy(parts, caller, "session", "read");
  const search = { filter: { sid: [sid], type: SESSION_EVENTS }, shorten };
  if (follow !== true || !live)
    return audit.reader.stream("exportEvents", { ...search, format: "jsonl" }, options);
  const chunks = audit.reader.stream("follow", { ...search, until: "db.session.end" }, options);
  return untilStopped(chunks, options.signal);
};

async function summarize(
  parts: Needs<"proxy" | "registry">,
  access: Access,
  brackets: Bracket[],
): Promise<SessionSummary[]> {
  const mayBeLive = brackets.some(({ end }) => end === undefined);
  const all = mayBeLive ? await parts.proxy.clusterSessions.list() : [];
  const running = new Map(all.map((live) => [live.sid, live]));
  return brackets.map(({ start, end }) => {
    const owner = traceOf(start);
    const live = end === undefined ? running.get(textOf(start, "sid")) : undefined;
    return {
      sid: textOf(start, "sid"),
      user: owner.name,
      db_service: textOf(start, "db_service"),
      db_name: textOf(start, "db_name"),
      db_user: textOf(start, "db_user"),
      access_through: textOf(start, "access_through"),
      remote_address: textOf(start, "addr.remote"),
      started: start.time,
      live: live !== undefined,
      ending: live?.ending,
      ended: end && textOf(end, "session_stop"),
      reason: end && textOf(end, "reason"),
      statements: typeof end?.statements === "number" ? end.statements : live?.statements,
      can_play: start.recording !== "off" && mayPlay(parts.registry, access, owner),
      can_end: live !== undefined && mayEnd(parts.registry, access, owner),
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
