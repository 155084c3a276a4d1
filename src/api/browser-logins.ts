// The routes that give a browser its cookies, or send it on to another page.
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Parts } from "../actions/action.js";
import type { Client } from "../actions/caller.js";
import { logOut } from "../actions/logins/login.js";
import {
  logInByLink,
  logInToWeb,
  sessionOf,
  type WebLogin,
} from "../actions/logins/web-sessions.js";
import { TIME_AT_PROVIDER } from "../actions/sso/attempts.js";
import { beginWebSignOn, finishWebSignOn, takeAnswer, type Onward } from "../actions/sso/logins.js";
import { takeAssertion, takeLogout } from "../actions/sso/saml.js";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { formPage, noticePage, PAGE_HEADERS } from "../contract/plain-page.js";
import type { Route } from "../contract/routes.js";
import { newToken } from "../identity/tokens.js";
import { cookieOf, setCookie, setSessionCookie } from "./browser.js";
import type { Handlers } from "./route.js";

export const BROWSER_HANDLERS = {
  "POST /v1/webapi/sessions/web": async (parts, client, input, reply) => {
    const login = await logInToWeb(parts, client, input);
    giveSession(reply, login);
    return login.info;
  },
  "DELETE /v1/webapi/sessions/web": (parts, caller, input, reply) => {
    sessionOf(caller);
    setSessionCookie(reply, "", new Date(0));
    return logOut(parts, caller, input);
  },
  "GET /v1/webapi/sessions/link/:token": async (parts, client, input, reply) => {
    giveSession(reply, await logInByLink(parts, client, input));
    // A used link leads to the app too, where the first visit's cookie still works.
    reply.redirect("/web/", 303);
  },
  "GET /v1/webapi/sso/login": (parts, client, input, reply) =>
    sendOnward(
      reply,
      beginWebSignOn(parts, client, input, () => giveSecret(reply)),
    ),
  "GET /v1/webapi/oidc/callback": (parts, client, _, reply) =>
    sendOnward(reply, takeAnswer(parts, client, "oidc", new URLSearchParams(rawQuery(reply)))),
  "GET /v1/webapi/github/callback": (parts, client, _, reply) =>
    sendOnward(reply, takeAnswer(parts, client, "github", new URLSearchParams(rawQuery(reply)))),
  "GET /v1/webapi/sso/finish": (parts, client, { code }, reply) =>
    sendOnward(
      reply,
      finishWebSignOn(parts, client, { code, secret: secretOf(reply.request) ?? "" }),
    ),
  "POST /v1/webapi/saml/acs": postAssertion,
  "POST /v1/webapi/saml/acs/:connector": postAssertion,
  "GET /v1/webapi/saml/slo": (parts, client, _, reply) => {
    const query = rawQuery(reply);
    return sendOnward(
      reply,
      takeLogout(parts, client, new URLSearchParams(query), query),
      "Logout",
    );
  },
  "POST /v1/webapi/saml/slo": (parts, client, _, reply) =>
    sendOnward(reply, takeLogout(parts, client, formOf(reply)), "Logout"),
} satisfies Partial<Handlers<Route>>;

function postAssertion(
  parts: Parts,
  client: Client,
  _: unknown,
  reply: FastifyReply,
): Promise<void> {
  const { pathname } = new URL(reply.request.url, "https://postern.invalid");
  return sendOnward(reply, takeAssertion(parts, client, formOf(reply), pathname));
}

/** The browser goes where `step` says, or is shown why not. */
async function sendOnward(
  reply: FastifyReply,
  step: Promise<Onward>,
  what = "Login",
): Promise<void> {
  // A route's own address can hold a code.
  reply.headers(PAGE_HEADERS);
  try {
    const { to, login } = await step;
    giveSession(reply, login);
    const { url, form } = typeof to === "string" ? { url: to, form: undefined } : to;
    await (form === undefined ? reply.redirect(url, 303) : reply.send(formPage(url, form)));
  } catch (error) {
    if (!(error instanceof PosternError) || error.httpStatus === 500) throw error;
    const back = { href: "/web/login", text: "Back to the login page" };
    await reply
      .code(error.httpStatus)
      .send(noticePage(`${what} failed`, [`${error.message}.`, error.hint], back));
  }
}

function giveSession(reply: FastifyReply, login: WebLogin | undefined): void {
  if (login) setSessionCookie(reply, login.token, login.session.identity.expires);
}

/** Ties the login to this browser. Its tabs share one secret, so that none undoes another's login. */
function giveSecret(reply: FastifyReply): string {
  const secret = secretOf(reply.request) ?? newToken();
  // A strict one would be left out on the way back from the provider.
  setCookie(reply, "sso", secret, { sameSite: "lax", maxAge: TIME_AT_PROVIDER.web / SECOND });
  return secret;
}

function secretOf(request: FastifyRequest): string | undefined {
  return cookieOf(request, "sso") || undefined;
}

/** The query as it was sent. */
function rawQuery({ request }: FastifyReply): string {
  return /\?(.*)/s.exec(request.url)?.[1] ?? "";
}

function formOf({ request: { body } }: FastifyReply): URLSearchParams {
  return new URLSearchParams(typeof body === "string" ? body : "");
}
