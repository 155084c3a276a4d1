import { Type, type Static } from "@sinclair/typebox";
import { logout, WhoAmI } from "./login.js";
import { Code } from "./mfa.js";
import { Fields, Name, Names, OneOf, Password, type Routes } from "./schema.js";

const Page = OneOf(["databases", "audit", "sessions", "access", "requests", "changes", "mfa"]);
export type Page = Static<typeof Page>;

const WebSessionInfo = Type.Object({
  ...WhoAmI.properties,
  /** For the `CSRF_HEADER`. */
  csrf_token: Type.String(),
  /** These two only say what to show. Each route checks for itself. */
  pages: Type.Array(Page),
  /** The verbs that the caller may have on each kind of resource. */
  rules: Type.Record(Type.String(), Type.Array(Type.String())),
  /** 0 for no limit. */
  idle_timeout_ms: Type.Integer(),
  /** The name of the connector through which the user logs in, if they have no password. */
  connector: Type.Optional(Type.String()),
  public_addr: Type.String(),
  server_version: Type.String(),
  message_of_the_day: Type.Optional(Type.String()),
  ui: Type.Object({ scrollback_lines: Type.Integer(), repl_max_query_chars: Type.Integer() }),
});
export type WebSessionInfo = Static<typeof WebSessionInfo>;

export const BROWSER_SESSION_ROUTES = {
  "POST /v1/webapi/sessions/web": {
    summary: "Log in, and get the session cookie",
    public: true,
    body: Fields({
      user: Name,
      pass: Password,
      second_factor_token: Type.Optional(Code),
    }),
    response: WebSessionInfo,
  },
  "GET /v1/webapi/sessions/web": { summary: "Describe this web session", response: WebSessionInfo },
  "DELETE /v1/webapi/sessions/web": { summary: "End this web session", ...logout },
  "PUT /v1/webapi/sessions/web/requests": {
    summary: "Choose the approved requests that this web session holds",
    body: Fields({ access_requests: Names }),
    response: WebSessionInfo,
  },
  "GET /v1/webapi/sessions/link/:token": { summary: "Log in to the demo", public: true },
} as const satisfies Routes;
