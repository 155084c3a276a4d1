import type { RecordedTransaction } from "../../audit/outbox.js";
import { parseDuration } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import type { Page, WebSessionInfo } from "../../contract/browser-sessions.js";
import { derivedLogin, newLogin } from "../../identity/issuing.js";
import { digestOf } from "../../identity/tokens.js";
import type { WebSession } from "../../identity/web-sessions.js";
import type { Access } from "../../policy/access.js";
import { mayAllowRule } from "../../policy/rules.js";
import { KINDS, RULE_RESOURCES } from "../../resources/kinds.js";
import { CONNECTOR_KINDS } from "../../resources/kinds/connector-fields.js";
import { VERBS } from "../../resources/kinds/verbs.js";
import type { Action, Needs } from "../action.js";
import { actorOf, loginAttempt, type Caller } from "../caller.js";
import { passwordLogin, whoAmI, type LoggingIn } from "./login.js";

/** For the door to hand to the browser. */
export interface WebLogin {
  readonly token: string;
  readonly session: WebSession;
}

type Describing = "registry" | "clusterName" | "publicAddress";

export const logInToWeb: Action<
  "POST /v1/webapi/sessions/web",
  LoggingIn | Describing | "webSessions",
  WebLogin & { info: WebSessionInfo }
> = async (parts, client, { pass, ...login }) => {
  const access = await passwordLogin(parts, client, { ...login, password: pass });
  const { token, session } = await parts.webSessions.create(access.identity);
  return { token, session, info: describe(parts, access, session) };
};

/** For the demo. A link works once. */
export const logInByLink: Action<
  "GET /v1/webapi/sessions/link/:token",
  "loginLinks" | "registry" | "log" | "webSessions",
  WebLogin | undefined
> = async ({ loginLinks, registry, log, webSessions }, client, { token }) => {
  const user = loginLinks?.get(digestOf(token));
  if (user === undefined) return undefined;
  loginLinks?.delete(digestOf(token));
  const { identity } = newLogin(registry, user, { clientIp: client.peer.remote.host });
  await log.recordFirst({
    ...loginAttempt(client, user, "link"),
    user_id: identity.personId,
    success: true,
  });
  return webSessions.create(identity);
};

export const showWebSession: Action<"GET /v1/webapi/sessions/web", Describing> = (parts, caller) =>
  describe(parts, caller.access, sessionOf(caller));

export const holdRequests: Action<
  "PUT /v1/webapi/sessions/web/requests",
  Describing | "webSessions" | "outbox"
> = async (parts, caller, input) => {
  const session = sessionOf(caller);
  const wish = { accessRequests: input.access_requests, clientIp: caller.peer.remote.host };
  const access = derivedLogin(parts.registry, caller.access, wish);
  const held = access.identity.accessRequests;
  const change = async (transaction: RecordedTransaction): Promise<void> => {
    const before = await parts.webSessions.setIdentity(transaction, session, access.identity);
    const changed = [
      ["access_request.assume", held.filter((id) => !before.accessRequests.includes(id))],
      ["access_request.drop", before.accessRequests.filter((id) => !held.includes(id))],
    ] as const;
    for (const [event, ids] of changed) {
      for (const id of ids) {
        const roles = parts.registry.get("access_request", id)?.spec.roles;
        transaction.record({ event, ...actorOf({ ...caller, access }), id, roles });
      }
    }
  };
  // Giving roles up is never refused.
  const despiteLog = held.every((id) => session.identity.accessRequests.includes(id));
  await parts.outbox.transact(change, { despiteLog });
  return describe(parts, access, session);
};

export function sessionOf({ webSession }: Caller): WebSession {
  if (webSession !== undefined) return webSession;
  const hint = "With a certificate, use /v1/whoami and /v1/logout.";
  throw new PosternError("not_authenticated", "the request has no session cookie", hint);
}

function describe(parts: Needs<Describing>, access: Access, session: WebSession): WebSessionInfo {
  const { registry } = parts;
  const { scrollback_lines, repl_max_query_chars } = registry.setting("ui_config").spec;
  const verbsOn = (resource: string): string[] =>
    VERBS.filter((verb) => mayAllowRule(access, resource, verb));
  return {
    ...whoAmI(parts, { access }),
    csrf_token: session.csrfToken,
    pages: pagesOf(access),
    rules: Object.fromEntries(RULE_RESOURCES.map((resource) => [resource, verbsOn(resource)])),
    idle_timeout_ms: parseDuration(
      registry.setting("cluster_networking_config").spec.web_idle_timeout,
    ),
    connector: registry.get("user", access.identity.user)?.spec.created_by?.connector?.id,
    public_addr: parts.publicAddress,
    server_version: VERSION,
    message_of_the_day:
      registry.setting("cluster_auth_preference").spec.message_of_the_day || undefined,
    ui: { scrollback_lines, repl_max_query_chars },
  };
}

function pagesOf(access: Access): Page[] {
  const lists = (...resources: string[]): boolean =>
    resources.some((resource) => mayAllowRule(access, resource, "list"));
  const hasRequestRole = access.roles.some(
    ({ allow: { written } }) => written.request ?? written.review_requests,
  );
  const pages: [Page, boolean][] = [
    ["databases", true],
    ["audit", lists("event")],
    ["sessions", lists("session", "session_tracker")],
    ["access", lists("role", "user", "db", "db_object_import_rule", ...CONNECTOR_KINDS)],
    ["requests", hasRequestRole || lists("access_request")],
    ["changes", lists(...KINDS.filter((kind) => kind !== "access_request"))],
    ["mfa", true],
  ];
  return pages.filter(([, isOpen]) => isOpen).map(([page]) => page);
}
