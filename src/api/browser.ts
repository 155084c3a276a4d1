// What keeps one site from acting through another's cookie.
import { TLSSocket } from "node:tls";
import { timingSafeEqual } from "node:crypto";
import type { FastifyReply, FastifyRequest } from "fastify";
import { parse, serialize, type SerializeOptions } from "cookie";
import { PosternError } from "../common/errors.js";
import { CSRF_HEADER } from "../contract/protocol.js";
import { digestOf } from "../identity/tokens.js";
import type { WebSession } from "../identity/web-sessions.js";

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' data:",
  "font-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'self'",
  "frame-ancestors 'none'",
].join("; ");

/** On every answer. A route may replace one. */
export const SECURITY_HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": CONTENT_SECURITY_POLICY,
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "permissions-policy": "camera=(), geolocation=(), microphone=()",
  // Under no-referrer, a browser would name our own pages' origin as "null".
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
};

type Cookie = "session" | "sso";

export function isSecure(request: FastifyRequest): boolean {
  return request.raw.socket instanceof TLSSocket;
}

/** The prefix makes browsers refuse the cookie from a sibling host. It needs HTTPS, which the demo lacks. */
function cookieName(request: FastifyRequest, which: Cookie): string {
  return `${isSecure(request) ? "__Host-" : ""}postern-${which}`;
}

export function cookieOf(request: FastifyRequest, which: Cookie): string | undefined {
  return parse(request.headers.cookie ?? "")[cookieName(request, which)];
}

export function setCookie(
  reply: FastifyReply,
  which: Cookie,
  value: string,
  options: SerializeOptions,
): void {
  const { request } = reply;
  const guarded = { ...options, path: "/", httpOnly: true, secure: isSecure(request) };
  reply.header("set-cookie", serialize(cookieName(request, which), value, guarded));
}

/** An empty token takes the cookie away. */
export function setSessionCookie(reply: FastifyReply, token: string, expires: Date): void {
  const maxAge = Math.max(0, Math.ceil((expires.getTime() - Date.now()) / 1000));
  setCookie(reply, "session", token, { sameSite: "strict", maxAge });
}

export function requireOwnOrigin(request: FastifyRequest, publicAddress: string): void {
  const scheme = isSecure(request) ? "https" : "http";
  const own = [`${scheme}://${request.headers.host ?? ""}`, `https://${publicAddress}`]
    .filter((url) => URL.canParse(url))
    .map((url) => new URL(url).origin);
  if (own.includes(request.headers.origin ?? "")) return;
  throw new PosternError(
    "access_denied",
    "access denied: the request's Origin is not this proxy",
    "Open the web app at the proxy's own address.",
  );
}

export function requireCsrfToken(request: FastifyRequest, session: WebSession): void {
  const digest = (token: unknown): Buffer => Buffer.from(digestOf(String(token)));
  if (timingSafeEqual(digest(request.headers[CSRF_HEADER]), digest(session.csrfToken))) return;
  throw new PosternError(
    "access_denied",
    `access denied: the ${CSRF_HEADER} header is missing or wrong`,
    "Reload the page. A script sends the csrf_token that its login returned.",
  );
}
