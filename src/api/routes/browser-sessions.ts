import type { FastifyReply } from "fastify";
import { parseDuration } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { VERSION } from "../../common/package.js";
import {
  HeldRequests,
  WebLogin,
  WebSessionInfo,
  type Page,
} from "../../contract/browser-sessions.js";
import { derivedLogin } from "../../identity/issuing.js";
import type { WebSession } from "../../identity/web-sessions.js";
import type { Access } from "../../policy/access.js";
import { mayAllowRule } from "../../policy/rules.js";
import { KINDS, RULE_RESOURCES } from "../../resources/kinds.js";
import { CONNECTOR_KINDS } from "../../resources/kinds/connector-fields.js";
import { VERBS } from "../../resources/kinds/verbs.js";
import { setSessionCookie } from "../browser.js";
import type { Caller } from "../caller.js";
import type { ApiContext } from "../context.js";
import type { PasswordLogins } from "../password-logins.js";
import { publicRoute, route, type App } from "../route.js";
import { logOut, whoAmI } from "./login.js";

const path = "/v1/webapi/sessions/web";
const response = WebSessionInfo;

export function webSessionRoutes(app: App, context: ApiContext, logins: PasswordLogins): void {
  publicRoute(
    app,
    {
      method: "POST",
      path,
      summary: "Log in, and get the session cookie",
      body: WebLogin,
      response,
    },
    async ({ client, body, reply }) => {
      const access = await logins.logIn(client, { ...body, password: body.pass });
      return describe(context, access, await startWebSession(context, access, reply));
    },
  );

  route(
    app,
    { method: "GET", path, summary: "Describe this web session", response },
    ({ caller }) => describe(context, caller.access, sessionOf(caller)),
  );

  route(
    app,
    {
      method: "DELETE",
      path,
      summary: "End this web session",
      despiteLock: true,
      adminAction: false,
    },
    async ({ caller, reply }) => {
      sessionOf(caller);
      setSessionCookie(reply, "", new Date(0));
      return logOut(context, caller);
    },
  );

  route(
    app,
    {
      method: "PUT",
      path: `${path}/requests`,
      summary: "Choose the approved requests that this web session holds",
      body: HeldRequests,
      adminAction: false,
      response,
    },
    async ({ caller, body }) => {
      const session = sessionOf(caller);
      const wish = { accessRequests: body.access_requests, clientIp: caller.peer.remote.host };
      const access = derivedLogin(context.registry, caller.access, wish);
      await context.webSessions.setIdentity(session, access.identity);
      return describe(context, access, session);
    },
  );
}

export async function startWebSession(
  { webSessions }: ApiContext,
  { identity }: Access,
  reply: FastifyReply,
): Promise<WebSession> {
  const { token, session } = await webSessions.create(identity);
  setSessionCookie(reply, token, identity.expires);
  return session;
}

function sessionOf({ webSession }: Caller): WebSession {
  if (webSession !== undefined) return webSession;
  const hint = "With a certificate, use /v1/whoami and /v1/logout.";
  throw new PosternError("not_authenticated", "the request has no session cookie", hint);
}

function describe(context: ApiContext, access: Access, session: WebSession): WebSessionInfo {
  const { registry } = context;
  const { scrollback_lines, repl_max_query_chars } = registry.setting("ui_config").spec;
  const verbsOn = (resource: string): string[] =>
    VERBS.filter((verb) => mayAllowRule(access, resource, verb));
  return {
    ...whoAmI(context, access),
    csrf_token: session.csrfToken,
    pages: pagesOf(access),
    rules: Object.fromEntries(RULE_RESOURCES.map((resource) => [resource, verbsOn(resource)])),
    idle_timeout_ms: parseDuration(
      registry.setting("cluster_networking_config").spec.web_idle_timeout,
    ),
    connector: registry.get("user", access.identity.user)?.spec.created_by?.connector?.id,
    public_addr: context.publicAddress,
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
