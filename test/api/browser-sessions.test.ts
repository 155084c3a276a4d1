import { once } from "node:events";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { WebSocket } from "ws";
import { HOUR, MINUTE } from "../../src/common/duration.js";
import { WEB_SESSIONS } from "../../src/identity/web-sessions.js";
import { startServer } from "../../src/server/start.js";
import type { Answer } from "../support/base-cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { PASSWORD } from "../support/person.js";

const SESSION = "/v1/webapi/sessions/web";

let cluster: InProcess;
beforeAll(async () => {
  const config = {
    auth_service: {
      web_idle_timeout: "30m",
      message_of_the_day: "Be careful.",
      authentication: { second_factor: "off" },
    },
    proxy_service: { ui: { scrollback_lines: 77 } },
  };
  cluster = await startInProcess({ postgres: false, config, demo: true });
  await cluster.addWithPassword("ann", ["auditor"]);
});
afterAll(() => cluster.stop());
afterEach(() => void vi.useRealTimers());

const cookieOf = ({ headers }: Answer) => headers["set-cookie"]![0]!.split(";")[0]!;
const later = (time: number) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + time });

async function logIn() {
  const answer = await cluster.http("POST", SESSION, { body: { user: "ann", pass: PASSWORD } });
  return { answer, cookie: cookieOf(answer), "x-csrf-token": answer.body.csrf_token };
}

function openShell(headers: Record<string, string>) {
  const url = `${cluster.origin.replace("https", "wss")}/v1/webapi/sites/-current-/databases/term`;
  return new WebSocket(url, { headers, ca: cluster.parts.authorities.trusted("host") });
}

test("a login sets a guarded cookie, and says what the app may show", async () => {
  const { answer, cookie } = await logIn();
  expect(answer.headers["set-cookie"]![0]).toMatch(
    /^__Host-postern-session=\w{48}; Max-Age=43\d{3}; Path=\/; HttpOnly; Secure; SameSite=Strict$/,
  );
  expect(answer.headers["content-security-policy"]).toMatch(
    /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
  );
  expect(answer.headers).toMatchObject({
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
  });
  expect((await cluster.http("GET", SESSION, { headers: { cookie } })).body).toMatchObject({
    user: "ann",
    pages: ["databases", "audit", "sessions", "access", "requests", "changes", "mfa"],
    rules: { token: [], user: ["list", "readnosecrets"], event: expect.arrayContaining(["list"]) },
    idle_timeout_ms: 30 * MINUTE,
    message_of_the_day: "Be careful.",
    ui: { scrollback_lines: 77 },
  });
  expectAbsent(cookie.split("=")[1], [await cluster.parts.store.dump(), WEB_SESSIONS]);
});

test("a change needs the CSRF token and our own origin, and a logout ends the session", async () => {
  const { answer: _, ...headers } = await logIn();
  const logOut = async (given: object) =>
    (await cluster.http("DELETE", SESSION, { headers: given })).status;
  expect(await logOut({ cookie: headers.cookie })).toBe(403);
  expect(await logOut({ ...headers, "x-csrf-token": "0".repeat(64) })).toBe(403);
  expect(await logOut({ ...headers, origin: "https://other.example" })).toBe(403);
  expect(await logOut({ ...headers, origin: cluster.origin })).toBe(204);
  expect((await cluster.http("GET", SESSION, { headers })).status).toBe(401);
  expect(await cluster.events({ event: "user.logout" })).toMatchObject([{ user: "ann" }]);
});

test("a locked person can still log out", async () => {
  const { answer: _, ...headers } = await logIn();
  await cluster.create({
    kind: "lock",
    metadata: { name: "ann" },
    spec: { target: { user: "ann" } },
  });
  expect((await cluster.http("GET", SESSION, { headers })).body.error.code).toBe("locked");
  expect((await cluster.http("DELETE", SESSION, { headers })).status).toBe(204);
  await cluster.api.request("DELETE", "/v1/locks/ann");
  expect((await cluster.http("GET", SESSION, { headers })).status).toBe(401);
});

test("another site's form cannot log anyone in", async () => {
  const body = { user: "ann", pass: PASSWORD };
  expect((await cluster.http("POST", SESSION, { body, headers: { origin: "null" } })).status).toBe(
    403,
  );
  expect(
    (await cluster.http("POST", SESSION, { body, headers: { "content-type": "text/plain" } }))
      .status,
  ).toBe(400);
});

test("the WebSocket needs the cookie and our own origin, and closes at logout", async () => {
  const { answer: _, ...headers } = await logIn();
  const { cookie } = headers;
  const refusal = async (given: Record<string, string>) =>
    (await once(openShell(given), "error"))[0].message;
  expect(await refusal({ origin: cluster.origin })).toMatch(/401/);
  expect(await refusal({ cookie })).toMatch(/403/);
  expect(await refusal({ cookie, origin: "https://127.0.0.1:1" })).toMatch(/403/);
  const socket = openShell({ cookie, origin: cluster.origin });
  await once(socket, "open");
  await cluster.http("DELETE", SESSION, { headers });
  await expect.poll(() => socket.readyState).toBe(WebSocket.CLOSED);
});

test("activity puts off the idle limit, a page's own polling does not, and nothing puts off expiry", async () => {
  later(0);
  const [idle, busy] = [await logIn(), await logIn()];
  const status = async ({ cookie }: { cookie: string }, extra = {}) =>
    (await cluster.http("GET", SESSION, { headers: { cookie, ...extra } })).status;
  later(20 * MINUTE);
  expect([await status(idle, { "x-background": "1" }), await status(busy)]).toEqual([200, 200]);
  later(20 * MINUTE);
  expect([await status(idle), await status(busy)]).toEqual([401, 200]);
  for (let elapsed = HOUR; elapsed < 12 * HOUR; elapsed += 20 * MINUTE) {
    later(20 * MINUTE);
    expect(await status(busy)).toBe(200);
  }
  later(20 * MINUTE);
  expect(await status(busy)).toBe(401);
});

test("the demo's link logs in once, over plain HTTP, under a loopback name alone", async () => {
  const { pathname } = new URL(cluster.server.loginLink("ann"));
  expect(
    (await cluster.http("GET", pathname, { plain: true, headers: { host: "other.example" } }))
      .status,
  ).toBe(400);
  const first = await cluster.http("GET", pathname, { plain: true });
  expect([first.status, first.headers.location]).toEqual([303, "/web/"]);
  expect(
    (await cluster.http("GET", SESSION, { plain: true, headers: { cookie: cookieOf(first) } })).body
      .user,
  ).toBe("ann");
  expect(
    (await cluster.http("GET", pathname, { plain: true })).headers["set-cookie"],
  ).toBeUndefined();
  const open = startServer({
    dataDir: cluster.folder,
    listen: "0.0.0.0:0",
    demo: true,
    logger: cluster.logged.logger,
  });
  await expect(open).rejects.toThrow(/loopback/);
});
