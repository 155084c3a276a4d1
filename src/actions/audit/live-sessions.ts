import { PosternError } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import type { SessionSummary } from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import { mayAllowRule } from "../../policy/rules.js";
import type { LiveSession } from "../../proxy/live-session.js";
import type { ResourceView } from "../../resources/view.js";
import { absenceWarning } from "../absent-servers.js";
import type { Action, Changing } from "../action.js";
import { actorOf, requireSomeRule } from "../caller.js";
import { confirmAdmin } from "../mfa/admin.js";
import { allowsOnSession, type Owner } from "./reading.js";

export const listSessions: Action<"GET /v1/sessions", "proxy" | "registry" | "servers"> = async (
  { proxy, registry, servers },
  caller,
) => {
  const { access } = caller;
  if (!mayAllowRule(access, "session", "list")) requireSomeRule(caller, "session_tracker", "list");
  const visible = (await proxy.clusterSessions.list()).filter((live) =>
    ["session_tracker", "session"].some((each) =>
      allowsOnSession(registry, access, each, "list", ownerOf(live)),
    ),
  );
  return {
    sessions: visible.reverse().map((live) => summarizeLive(registry, access, live)),
    warning: await absenceWarning({ servers }, access),
  };
};

export const endSession: Action<"DELETE /v1/sessions/:sid", Changing | "proxy" | "log"> = async (
  parts,
  caller,
  { sid, reason },
) => {
  const { proxy, log, registry } = parts;
  requireSomeRule(caller, "session_tracker", "delete");
  const actor = actorOf(await confirmAdmin(parts, caller));
  const live = await proxy.clusterSessions.find(sid);
  if (live === undefined || !mayEnd(registry, caller.access, ownerOf(live)))
    throw sessionNotFound("live session", sid, "sessions");
  // A full disk must not keep a session alive. The event stays queued.
  const recorded = log
    .record({ event: "session.kill", ...actor, sid, participants: [live.user], reason })
    .catch(() => undefined);
  const by = `${actor.user} ended this session`;
  await proxy.clusterSessions.end(sid, reason ? `${by}: ${printable(reason)}` : by);
  await recorded;
};

function summarizeLive(view: ResourceView, access: Access, live: LiveSession): SessionSummary {
  return {
    sid: live.sid,
    user: live.user,
    db_service: live.dbService,
    db_name: live.dbName,
    db_user: live.dbUser,
    access_through: live.accessThrough,
    remote_address: live.remoteAddress,
    started: live.started.toISOString(),
    live: true,
    ending: live.ending,
    statements: live.statements,
    can_play: mayPlay(view, access, ownerOf(live)),
    can_end: mayEnd(view, access, ownerOf(live)),
  };
}

function ownerOf({ user, personId, started }: LiveSession): Owner {
  return { name: user, id: personId, time: started.getTime() };
}

export function mayPlay(view: ResourceView, access: Access, owner: Owner): boolean {
  const { mode } = view.setting("session_recording_config").spec;
  return mode !== "off" && allowsOnSession(view, access, "session", "read", owner);
}

export function mayEnd(view: ResourceView, access: Access, owner: Owner): boolean {
  return allowsOnSession(view, access, "session_tracker", "delete", owner);
}

export function sessionNotFound(what: string, sid: string, command: string): PosternError {
  return new PosternError(
    "not_found",
    `there is no ${what} ${JSON.stringify(printable(sid))} that your roles reach`,
    `List them with: postern ${command} ls`,
  );
}
