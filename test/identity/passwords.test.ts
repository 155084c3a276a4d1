import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { RateLimit } from "../../src/api/rate-limit.js";
import { HOUR, MINUTE } from "../../src/common/duration.js";
import type { Enrolment, UserList } from "../../src/contract/users.js";
import { refused, startInProcess, user, type Harness } from "../support/in-process.js";
import { PASSWORD } from "../support/person.js";

let h: Harness;
beforeAll(async () => void (h = await startInProcess()));
afterAll(() => h.stop());
afterEach(() => void vi.useRealTimers());

const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable("it succeeded"),
    ({ code, message, hint }) => ({ code, message, hint }),
  );
const later = (time: number) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + time });

async function invite(path: string, body: object) {
  const { invitation } = await (await h.admin()).request<Enrolment>("POST", path, { body });
  expect(invitation!.url).toMatch(/^https:\/\/127\.0\.0\.1:\d+\/web\/invite\/[0-9a-f]{48}$/);
  return `/v1/webapi/invitations/${invitation!.url.split("/").at(-1)}`;
}

test("parallel guesses get five tries, and a name that is no user's looks the same", async () => {
  await h.addPerson("ann", "access");
  const guess = (name: string) =>
    Promise.all(
      Array.from({ length: 12 }, (_, n) => failure(h.logIn(name, { password: `guess ${n}` }))),
    );
  const byCode = (a: { code: string }, b: { code: string }) => a.code.localeCompare(b.code);
  const [real, unreal] = await Promise.all([guess("ann"), guess("nobody")]);
  expect(real.sort(byCode).map(({ code }) => code)).toEqual([
    ...Array(7).fill("locked"),
    ...Array(5).fill("not_authenticated"),
  ]);
  expect(unreal.sort(byCode)).toEqual(real);
  await expect(h.logIn("ann")).rejects.toMatchObject(refused("locked"));
  const { users } = await (await h.admin()).request<UserList>("GET", "/v1/users");
  expect(users).toMatchObject([{ name: "ann", password: "locked" }]);

  later(21 * MINUTE);
  expect((await h.logIn("ann")).roles).toEqual(["access"]);
  const events = (await h.events("user.login")).filter((event) => event.user === "ann");
  expect(events.map(({ code }) => code)).toEqual([...Array(13).fill("T1000W"), "T1000I"]);
  expect(
    JSON.stringify([await h.events("user.login"), await h.context.store.dump(), h.log]),
  ).not.toMatch(/guess|for tests only/);
});

test("an invitation works once, for whoever is first", async () => {
  const path = await invite("/v1/users", { name: "bo", roles: [] });
  expect((await h.http("GET", path)).body.user).toBe("bo");
  expect((await h.http("POST", path, { body: { password: "short" } })).body.error.message).toMatch(
    /12 characters/,
  );
  const body = { password: "cr\u00e8me br\u00fbl\u00e9e au lait" };
  const answers = await Promise.all([1, 2].map(() => h.http("POST", path, { body })));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 404]);
  expect((await h.logIn("bo", { password: body.password.normalize("NFD") })).user).toBe("bo");
});

test("an invitation ends with time, a newer one, or its user", async () => {
  const first = await invite("/v1/users", { name: "cy", roles: [] });
  const second = await invite("/v1/users/cy/reset", { invitation_ttl: "2h" });
  expect((await h.http("GET", first)).status).toBe(404);
  later(3 * HOUR);
  expect((await h.http("GET", second)).status).toBe(404);
  vi.useRealTimers();
  const third = await invite("/v1/users/cy/reset", {});
  await h.context.registry.apply({
    remove: [{ kind: "user", name: "cy" }],
    replace: false,
    actor: "test",
  });
  await h.put(user("cy", "editor"));
  expect((await h.http("GET", third)).status).toBe(404);
});

test("a new user of an old name has neither the old password nor the old logins", async () => {
  await h.addPerson("di");
  const old = h.clientWith((await h.logIn("di")).cert);
  await h.context.registry.apply({
    remove: [{ kind: "user", name: "di" }],
    replace: false,
    actor: "test",
  });
  await h.put(user("di", "editor"));
  await expect(h.logIn("di")).rejects.toMatchObject(refused("not_authenticated"));
  await expect(old.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("not_authenticated"),
  );
});

test("a logout ends that login and what it signed; a reset ends all", async () => {
  await h.addPerson("ed");
  const laptop = h.clientWith((await h.logIn("ed")).cert);
  const desktop = h.clientWith((await h.logIn("ed")).cert);
  const derived = h.clientWith((await h.sign(laptop)).cert);
  await laptop.request("POST", "/v1/logout");
  await expect(derived.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired"),
  );
  await expect(desktop.request("GET", "/v1/whoami")).resolves.toMatchObject({ user: "ed" });
  await invite("/v1/users/ed/reset", {});
  await expect(desktop.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired"),
  );
  await expect(h.logIn("ed")).rejects.toMatchObject(refused("not_authenticated"));
});

test("a logout cuts off an answer that is still streaming", async () => {
  await h.put(user("watcher", "auditor"));
  const api = await h.as("watcher");
  const tail = (await api.open("GET", "/v1/audit/tail")).on("error", () => undefined).resume();
  await api.request("POST", "/v1/logout");
  await expect.poll(() => tail.closed).toBe(true);
});

test("changing one's password needs the old one", async () => {
  await h.addPerson("__proto__");
  const api = await h.as("__proto__");
  const change = (old_password: string) =>
    api.request("PUT", "/v1/password", {
      body: { old_password, new_password: "quite another one" },
    });
  await expect(change("wrong")).rejects.toMatchObject(refused("not_authenticated"));
  await change(PASSWORD);
  expect((await h.logIn("__proto__", { password: "quite another one" })).user).toBe("__proto__");
});

test("allow_local_auth: false closes password login", async () => {
  await h.addPerson("flo");
  await h.reconfigure({ auth_service: { authentication: { local_auth: "no" } } });
  await expect(h.logIn("flo")).rejects.toMatchObject(refused("access_denied", /allow_local_auth/));
});

test("an address that keeps failing is told to wait", async () => {
  vi.useFakeTimers({ toFake: ["performance"] }).advanceTimersByTime(HOUR);
  const codes = [];
  for (let n = 0; n < 61; n++) codes.push((await failure(h.logIn(`name ${n}`))).code);
  expect(codes).toEqual([...Array(60).fill("access_denied"), "too_many"]);
});

test("the limit counts by IPv4 address and by IPv6 /64", () => {
  const limit = new RateLimit(1, "tries");
  limit.take("192.0.2.1")();
  for (const ip of ["192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8:0:1::1"]) limit.take(ip);
  for (const ip of ["::ffff:192.0.2.1", "2001:db8::ffff:2"])
    expect(() => limit.take(ip)).toThrow(/limit of 1 tries/);
});
