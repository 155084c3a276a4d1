import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { HOUR, MINUTE } from "../../src/common/duration.js";
import type { Enrolment } from "../../src/contract/users.js";
import { transact } from "../../src/store/transaction.js";
import { expectAbsent, refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { READY } from "../support/logs.js";
import { PASSWORD } from "../support/person.js";
import { user } from "../support/resources.js";

let cluster: InProcess;
beforeAll(async () => void (cluster = await startInProcess({ postgres: false })));
afterAll(() => cluster.stop());
afterEach(() => void vi.useRealTimers());

const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable("it succeeded"),
    ({ code, message, hint }) => ({ code, message, hint }),
  );
const later = (time: number) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + time });

async function invite(path: string, body: object) {
  const { invitation } = await cluster.api.request<Enrolment>("POST", path, { body });
  expect(invitation!.url).toMatch(/^https:\/\/127\.0\.0\.1:\d+\/web\/invite\/[0-9a-f]{48}$/);
  return `/v1/webapi/invitations/${invitation!.url.split("/").at(-1)}`;
}

test("parallel guesses get five tries, and a name that is no user's looks the same", async () => {
  // With a hash of the usual cost, so that the guesses overlap.
  const ann = { name: "ann", roles: ["access"], password: PASSWORD };
  await cluster.api.request("POST", "/v1/users", { body: ann });
  const guess = (name: string) =>
    Promise.all(
      Array.from({ length: 12 }, (_, n) =>
        failure(cluster.logIn(name, { password: `guess ${n}` })),
      ),
    );
  const byCode = (a: { code: string }, b: { code: string }) => a.code.localeCompare(b.code);
  const [real, unreal] = await Promise.all([guess("ann"), guess("nobody")]);
  expect(real.sort(byCode).map(({ code }) => code)).toEqual([
    ...Array(7).fill("locked"),
    ...Array(5).fill("not_authenticated"),
  ]);
  expect(unreal.sort(byCode)).toEqual(real);
  await expect(cluster.logIn("ann")).rejects.toMatchObject(refused("locked"));
  const { users } = await cluster.api.request("GET", "/v1/users");
  expect(users).toMatchObject([{ name: "ann", password: "locked" }]);

  later(21 * MINUTE);
  expect((await cluster.logIn("ann")).roles).toEqual(["access"]);
  const events = (await cluster.events({ event: "user.login" })).filter(
    (event) => event.user === "ann",
  );
  expect(events.map(({ code }) => code)).toEqual([...Array(13).fill("T1000W"), "T1000I"]);
  expectAbsent(
    /guess|for tests only/,
    [await cluster.events(), "T1000W"],
    [await cluster.parts.store.dump(), "scrypt"],
    [cluster.log(), READY],
  );
});

test("an invitation works once, for whoever is first", async () => {
  const path = await invite("/v1/users", { name: "bo", roles: [] });
  expect((await cluster.http("GET", path)).body.user).toBe("bo");
  expect(
    (await cluster.http("POST", path, { body: { password: "short" } })).body.error.message,
  ).toMatch(/12 characters/);
  const body = { password: "cr\u00e8me br\u00fbl\u00e9e au lait" };
  const answers = await Promise.all([1, 2].map(() => cluster.http("POST", path, { body })));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 404]);
  expect((await cluster.logIn("bo", { password: body.password.normalize("NFD") })).user).toBe("bo");
});

test("an invitation ends with time, a newer one, or its user", async () => {
  const first = await invite("/v1/users", { name: "cy", roles: [] });
  const second = await invite("/v1/users/cy/reset", { invitation_ttl: "2h" });
  expect((await cluster.http("GET", first)).status).toBe(404);
  later(3 * HOUR);
  expect((await cluster.http("GET", second)).status).toBe(404);
  vi.useRealTimers();
  const third = await invite("/v1/users/cy/reset", {});
  await cluster.api.request("DELETE", "/v1/resources/user/cy");
  await cluster.create(user("cy", ["editor"]));
  expect((await cluster.http("GET", third)).status).toBe(404);
});

test("a new user of an old name has neither the old password nor the old logins", async () => {
  await cluster.addWithPassword("di");
  const old = cluster.clientWith((await cluster.logIn("di")).cert);
  await cluster.api.request("DELETE", "/v1/resources/user/di");
  await cluster.create(user("di", ["editor"]));
  await expect(cluster.logIn("di")).rejects.toMatchObject(refused("not_authenticated"));
  await expect(old.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("not_authenticated"),
  );
});

test("a logout ends that login and what it signed; a reset ends all", async () => {
  await cluster.addWithPassword("ed");
  const laptop = cluster.clientWith((await cluster.logIn("ed")).cert);
  const desktop = cluster.clientWith((await cluster.logIn("ed")).cert);
  const derived = cluster.clientWith((await cluster.sign({}, laptop)).cert);
  await laptop.request("POST", "/v1/logout");
  await expect(derived.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired"),
  );
  await expect(desktop.request("GET", "/v1/whoami")).resolves.toMatchObject({ user: "ed" });
  await invite("/v1/users/ed/reset", {});
  await expect(desktop.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired"),
  );
  await expect(cluster.logIn("ed")).rejects.toMatchObject(refused("not_authenticated"));
});

test("a logout cuts off an answer that is still streaming", async () => {
  await cluster.create(user("watcher", ["auditor"]));
  const api = await cluster.apiAs("watcher");
  const tail = (await api.open("GET /v1/audit/tail")).on("error", () => undefined).resume();
  await api.request("POST", "/v1/logout");
  await expect.poll(() => tail.closed).toBe(true);
});

test("changing one's password needs the old one", async () => {
  await cluster.addWithPassword("__proto__");
  const api = await cluster.apiAs("__proto__");
  const change = (old_password: string) =>
    api.request("PUT", "/v1/password", {
      body: { old_password, new_password: "quite another one" },
    });
  await expect(change("wrong")).rejects.toMatchObject(refused("not_authenticated"));
  await change(PASSWORD);
  expect((await cluster.logIn("__proto__", { password: "quite another one" })).user).toBe(
    "__proto__",
  );
});

test("a web login that is under way does not outlive a reset", async () => {
  await cluster.addWithPassword("fay");
  // The reset comes between the check of the password and the making of the session.
  const { webSessions } = cluster.parts;
  const create = webSessions.create.bind(webSessions);
  vi.spyOn(webSessions, "create").mockImplementationOnce(async (identity) => {
    await cluster.api.request("POST", "/v1/users/fay/reset", { body: {} });
    return create(identity);
  });
  const path = "/v1/webapi/sessions/web";
  const login = await cluster.http("POST", path, { body: { user: "fay", pass: PASSWORD } });
  const cookie = login.headers["set-cookie"][0].split(";")[0];
  const { body } = await cluster.http("GET", path, { headers: { cookie } });
  expect(body.error).toMatchObject({ code: "login_expired" });
});

test("someone who keeps changing their MFA record cannot hold a reset off", async () => {
  await cluster.addWithPassword("gus");
  const { store, mfa, registry } = cluster.parts;
  const erase = mfa.records.erase.bind(mfa.records);
  const overtaken = vi.spyOn(mfa.records, "erase").mockImplementation(async (...given) => {
    const devices = await erase(...given);
    await transact(store, (transaction) =>
      mfa.records.update(transaction, registry.get("user", "gus"), (record) => {
        record.wrongCodes = { count: overtaken.mock.calls.length, until: 0 };
      }),
    );
    return devices;
  });
  onTestFinished(() => overtaken.mockRestore());
  await cluster.api.request("POST", "/v1/users/gus/reset", { body: {} });
  expect(overtaken).toHaveBeenCalledOnce();
});

test("allow_local_auth: false closes password login", async () => {
  await cluster.addWithPassword("flo");
  await cluster.reconfigure({ auth_service: { authentication: { local_auth: "no" } } });
  await expect(cluster.logIn("flo")).rejects.toMatchObject(
    refused("access_denied", /allow_local_auth/),
  );
});

test("an address that keeps failing is told to wait", async () => {
  vi.useFakeTimers({ toFake: ["performance"] }).advanceTimersByTime(HOUR);
  const codes = [];
  for (let n = 0; n < 61; n++) codes.push((await failure(cluster.logIn(`name ${n}`))).code);
  expect(codes).toEqual([...Array(60).fill("access_denied"), "too_many"]);
});
