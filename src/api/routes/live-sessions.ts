import { PosternError } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import { SessionList, type SessionSummary } from "../../contract/audit.js";
import type { Access } from "../../policy/access.js";
import { allowsRule, mayAllowRule, ruleRefusal } from "../../policy/rules.js";
import type { LiveSession } from "../../proxy/session.js";
import { actorFields } from "../caller.js";
import type { ApiContext } from "../context.js";
import { underRule } from "../mfa/admin-actions.js";
import { route, type App } from "../route.js";
import { subjectFor } from "./audit-streams.js";
import { BySid, KillQuery } from "./params.js";

export function liveSessionRoutes(app: App, context: ApiContext): void {
  route(
    app,
    { method: "GET", path: "/v1/sessions", summary: "Live sessions", response: SessionList },
    async ({ caller: { access } }) => {
      const resources = ["session_tracker", "session"];
      if (!resources.some((resource) => mayAllowRule(access, resource, "list"))) {
        throw ruleRefusal("session_tracker", "list");
      }
      const visible = (await context.proxy.clusterSessions.list()).filter(({ user }) =>
        resources.some((each) => allowsRule(access, each, "list", subjectFor(user))),
      );
      return { sessions: visible.reverse().map((live) => summarizeLive(context, access, live)) };
    },
  );

  route(
    app,
    {
      method: "DELETE",
      path: "/v1/sessions/:sid",
      summary: "End a live session and cancel its statement",
      params: BySid,
      query: KillQuery,
      adminAction: underRule("session_tracker", "delete"),
    },
    async ({ caller, params: { sid }, query: { reason } }) => {
      const { access } = caller;
      if (!mayAllowRule(access, "session_tracker", "delete")) {
        throw ruleRefusal("session_tracker", "delete");
      }
      const live = await context.proxy.clusterSessions.find(sid);
      if (live === undefined || !mayEnd(access, live.user)) {
        throw sessionNotFound("live session", sid, "sessions");
      }
      const event = { ...actorFields(caller), sid, participants: [live.user], reason };
      // A full disk must not keep a session alive. The event stays queued.
      const recorded = context.audit.log
        .record({ event: "session.kill", ...event })
        .catch(() => undefined);
      const by = `${access.identity.user} ended this session`;
      await context.proxy.clusterSessions.end(sid, reason ? `${by}: ${printable(reason)}` : by);
      await recorded;
    },
  );
}

function summarizeLive(context: ApiContext, access: Access, live: LiveSession): SessionSummary {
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
    statements: live.statements,
    can_play: mayPlay(context, access, live.user),
    can_end: mayEnd(access, live.user),
  };
}

export function mayPlay(context: ApiContext, access: Access, user: string): boolean {
  const { mode } = context.registry.setting("session_recording_config").spec;
  return mode !== "off" && allowsRule(access, "session", "read", subjectFor(user));
}

export function mayEnd(access: Access, user: string): boolean {
  return allowsRule(access, "session_tracker", "delete", subjectFor(user));
}

export function sessionNotFound(what: string, sid: string, command: string): PosternError {
  return new PosternError(
    "not_found",
    `there is no ${what} ${JSON.stringify(printable(sid))} that your roles reach`,
    `List them with: postern ${command} ls`,
  );
}
