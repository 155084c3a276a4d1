// Single sign-on: the routes that a browser is sent through.
import { Type } from "@sinclair/typebox";
import { parse, serialize } from "cookie";
import type { FastifyReply, FastifyRequest } from "fastify";
import { SECOND } from "../../common/duration.js";
import { Fields } from "../../contract/schema.js";
import { isAtHost, landingPath, returnUrlOf } from "../../identity/sso/addresses.js";
import { newToken } from "../../identity/tokens.js";
import { findConnector } from "../../resources/connectors.js";
import { CALLBACK_PATHS } from "../../resources/kinds/connector-fields.js";
import { isSecure } from "../browser.js";
import type { ApiContext } from "../context.js";
import { publicRoute, type App } from "../route.js";
import { loginOver, TIME_AT_PROVIDER, type Attempts } from "../sso/attempts.js";
import { logInVouched } from "../sso/log-in.js";
import { rawQuery, sendOnward } from "../sso/pages.js";
import { startWebSession } from "./browser-sessions.js";
import { ConnectorReference, Token } from "./params.js";

const START = "/v1/webapi/sso/login";
const FINISH = "/v1/webapi/sso/finish";

const StartQuery = Fields({
  connector: ConnectorReference,
  redirect: Type.Optional(Type.String({ maxLength: 8192, description: "A path under /web/" })),
  moved: Type.Optional(Type.Boolean({ description: "Set by the server" })),
});

export function ssoBrowserRoutes(app: App, context: ApiContext, attempts: Attempts): void {
  publicRoute(
    app,
    { method: "GET", path: START, summary: "Begin a web login", query: StartQuery },
    ({ client, query, request, reply }) =>
      sendOnward(reply, async () => {
        const { host } = request;
        const connector = findConnector(context.registry, query.connector);
        const landing = landingPath(query.redirect);
        const returnUrl = returnUrlOf(connector, context.publicAddress, host);
        // The cookie must be set under the name that the provider sends the browser back to.
        if (!isAtHost(returnUrl, host) && !query.moved) {
          const again = { connector: query.connector, redirect: landing, moved: "true" };
          return new URL(`${START}?${new URLSearchParams(again).toString()}`, returnUrl).href;
        }
        const purpose = { for: "web", next: FINISH, landing } as const;
        return attempts.begin(client, connector, purpose, { host, secret: giveSecret(reply) });
      }),
  );

  for (const kind of ["oidc", "github"] as const) {
    publicRoute(
      app,
      { method: "GET", path: CALLBACK_PATHS[kind], summary: "Take the provider's answer" },
      ({ client, reply }) =>
        sendOnward(reply, async () => {
          const answer = new URLSearchParams(rawQuery(reply));
          const next = await attempts.answer(client, kind, answer.get("state") ?? "", answer);
          return next ?? attempts.refuse(client, { connector: { kind } }, loginOver());
        }),
    );
  }

  publicRoute(
    app,
    {
      method: "GET",
      path: FINISH,
      summary: "Finish a web login, and get the session cookie",
      query: Fields({ code: Token }),
    },
    ({ client, query: { code }, request, reply }) =>
      sendOnward(reply, async () => {
        const secret = secretOf(request) ?? "";
        const outcome = await attempts.redeem(client, "web", { code, secret });
        const access = await logInVouched(context, client, await attempts.open(client, outcome));
        await startWebSession(context, access, reply);
        return outcome.purpose.landing;
      }),
  );
}

function cookieName(request: FastifyRequest): string {
  return isSecure(request) ? "__Host-postern-sso" : "postern-sso";
}

function secretOf(request: FastifyRequest): string | undefined {
  return parse(request.headers.cookie ?? "")[cookieName(request)] || undefined;
}

/** Ties the login to this browser. Its tabs share one secret, so that none undoes another's login. */
function giveSecret(reply: FastifyReply): string {
  const secret = secretOf(reply.request) ?? newToken();
  const cookie = serialize(cookieName(reply.request), secret, {
    path: "/",
    httpOnly: true,
    secure: isSecure(reply.request),
    // A strict one would be left out on the way back from the provider.
    sameSite: "lax",
    maxAge: TIME_AT_PROVIDER.web / SECOND,
  });
  reply.header("set-cookie", cookie);
  return secret;
}
