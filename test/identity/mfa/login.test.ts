import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { forgetGoneUsers } from "../../../src/actions/resources/removed-users.js";
import { MINUTE, SECOND } from "../../../src/common/duration.js";
import { relyingParty } from "../../../src/identity/mfa/webauthn.js";
import { expectAbsent, refused } from "../../support/expectations.js";
import { startInProcess, type InProcess } from "../../support/in-process.js";
import { READY } from "../../support/logs.js";
import {
  addApp,
  addKey,
  answer,
  answering,
  askToAdd,
  challengeOf,
  codeFor,
  Key,
  withKey,
} from "../../support/mfa-devices.js";
import { PASSWORD } from "../../support/person.js";
import { lock, user } from "../../support/resources.js";

let cluster: InProcess;
let people = 0;
const later = (time: number) => vi.setSystemTime(Date.now() + time);
const prefer = (spec: object) => cluster.create({ kind: "cluster_auth_preference", spec });
const lastEvent = async (name: string) => (await cluster.events({ event: name })).at(-1);

async function newPerson() {
  const name = `person-${++people}`;
  await cluster.addWithPassword(name, ["editor"]);
  const api = await cluster.apiAs(name);
  return {
    name,
    api,
    devices: async () => (await api.request("GET", "/v1/mfa/devices")).devices,
    /** A challenge that costs no password hash. */
    challenge: () => challengeOf(() => askToAdd(api)),
    remove: (device: string) => api.request("DELETE", `/v1/mfa/devices/${device}`),
  };
}

beforeAll(async () => {
  cluster = await startInProcess({ postgres: false, mfa: true });
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() });
});
beforeEach(() => prefer({}));
afterAll(async () => {
  await cluster.stop();
  vi.useRealTimers();
});

describe("a login", () => {
  test("enrols a device by default, and needs its code from then on", async () => {
    const { name, devices } = await newPerson();
    const webLogin = (extra: object) =>
      cluster.http("POST", "/v1/webapi/sessions/web", {
        body: { user: name, pass: PASSWORD, ...extra },
      });
    const first = await webLogin({});
    expect(first.headers["set-cookie"]).toBeUndefined();
    const challenge = first.body.error.mfa;
    const { secret, uri } = challenge.totp;
    expect(uri).toMatch(new RegExp(`^otpauth://totp/postern:${name}.*secret=${secret}`));
    await expect(
      answer(cluster.clientWith(), challenge, { totp_code: codeFor(secret, 5) }),
    ).rejects.toMatchObject(refused("mfa_failed", /wrong/));
    expect(await devices()).toEqual([]);
    await answer(cluster.clientWith(), challenge, { totp_code: codeFor(secret) });

    const bare = await webLogin({});
    expect(bare.body.error).toMatchObject({ code: "mfa_required", mfa: { enrol: false } });
    expect(bare.body.error.mfa.totp).toEqual({});
    const replayed = await webLogin({ second_factor_token: codeFor(secret) });
    expect(replayed.body.error).toMatchObject(refused("mfa_failed", /has been used/));
    expect(await lastEvent("user.login")).toMatchObject({ code: "T1000W", user: name });
    const good = { second_factor_token: codeFor(secret, 1).replace(/.../, "$& ") };
    expect((await webLogin({ ...good, pass: "not the password" })).body.error.mfa).toBeUndefined();
    expect((await webLogin(good)).status).toBe(200);

    const [{ id }] = await devices();
    const mfa_device = { mfa_device_uuid: id, mfa_device_name: "app", mfa_device_type: "TOTP" };
    expect(await lastEvent("user.login")).toMatchObject({ code: "T1000I", mfa_device });
    expect(await lastEvent("mfa.add")).toMatchObject({ user: name, ...mfa_device });
    const admin = cluster.api;
    expectAbsent(
      secret,
      [cluster.log(), READY],
      [await devices(), id],
      [await admin.request("GET", "/v1/changes"), name],
      [await admin.request("GET", "/v1/resources/all", { query: { with_secrets: true } }), name],
      [await cluster.events(), /mfa_auth_challenge.create.*mfa.add/],
    );
  });

  test("follows second_factor", async () => {
    const [bare, enrolled] = [await newPerson(), await newPerson()];
    await addKey(enrolled.api);
    const asked = async (spec: object, { name } = bare) => {
      await prefer(spec);
      const challenge = await challengeOf(() => cluster.logIn(name));
      return challenge && ["enrol", "totp", "webauthn"].filter((part) => challenge[part]).join();
    };
    expect(await asked({ second_factor: false }, enrolled)).toBeUndefined();
    expect(await asked({ second_factor: "optional" })).toBeUndefined();
    expect(await asked({ second_factor: "optional" }, enrolled)).toBe("webauthn");
    expect(await asked({ second_factor: "otp" })).toBe("enrol,totp");
    expect(await asked({ second_factor: "u2f" })).toBe("enrol,webauthn");
    expect(await asked({ second_factor: "off", second_factors: ["otp", "sso"] })).toBe(
      "enrol,totp",
    );
  });

  test("with a type that is no longer allowed needs that device, and then a new one", async () => {
    const { name, api } = await newPerson();
    const secret = await addApp(api);
    await prefer({ second_factor: "webauthn" });
    await expect(askToAdd(api, { type: "totp" })).rejects.toMatchObject(refused("unsupported"));
    const key = new Key();
    const steps = [];
    await answering(
      (challenge) =>
        steps.push(challenge.enrol) === 1
          ? { totp_code: codeFor(secret, 1) }
          : key.answer(challenge),
      () => cluster.logIn(name),
    );
    expect(steps).toEqual([false, true]);
    await expect(
      cluster.logIn(name, { second_factor_token: codeFor(secret, -1) }),
    ).rejects.toMatchObject(refused("mfa_failed", /a code will not do/));
  });

  test("cannot enrol once another has, nor for a locked user", async () => {
    const { name, api } = await newPerson();
    const early = await challengeOf(() => cluster.logIn(name));
    await addKey(api);
    await expect(
      answer(api, early, { totp_code: codeFor(early.totp.secret) }),
    ).rejects.toMatchObject(refused("not_found"));
    const other = await newPerson();
    await cluster.create({
      kind: "lock",
      metadata: { name: "l" },
      spec: { target: { user: other.name } },
    });
    await expect(cluster.logIn(other.name)).rejects.toMatchObject(refused("locked"));
  });

  test("ends when its device is locked, which then opens nothing", async () => {
    const { name, api, devices, challenge } = await newPerson();
    const key = await addKey(api);
    const login = cluster.clientWith((await withKey(key, () => cluster.logIn(name))).cert);
    const open = await challenge();
    const target = { mfa_device: (await devices())[0].id };
    await cluster.create(lock("lost", target));
    await expect(login.request("GET", "/v1/whoami")).rejects.toMatchObject(refused("locked"));
    await expect(answer(api, open, key.answer(open))).rejects.toMatchObject(
      refused("mfa_failed", /is locked/),
    );
    await expect(cluster.logIn(name)).rejects.toMatchObject(refused("access_denied", /are locked/));
  });
});

describe("a code", () => {
  test("works once, even if sent twice at once, and only near its time", async () => {
    const { api, challenge } = await newPerson();
    const secret = await addApp(api);
    later(2 * MINUTE);
    const [one, two] = [await challenge(), await challenge()];
    for (const totp_code of [codeFor(secret, -2), codeFor(secret, 2), "１２３４５６", ""]) {
      await expect(answer(api, one, { totp_code })).rejects.toMatchObject(refused("mfa_failed"));
    }
    const both = [one, two].map((each) => answer(api, each, { totp_code: codeFor(secret, -1) }));
    const outcomes = (await Promise.allSettled(both)).map(({ status }) => status);
    expect(outcomes.sort()).toEqual(["fulfilled", "rejected"]);
  });

  test("can be guessed five times, however fast, while a key goes on working", async () => {
    const { name, api, challenge } = await newPerson();
    const key = await addKey(api);
    const secret = await addApp(api, key);
    const open = [await challenge(), await challenge(), await challenge()];
    const guesses = [...open, ...open, ...open].map((each) =>
      answer(api, each, { totp_code: codeFor(secret, 9) }).catch(({ code }) => code),
    );
    expect((await Promise.all(guesses)).sort()).toEqual([
      ...Array(5).fill("mfa_failed"),
      ...Array(4).fill("too_many"),
    ]);
    const logIn = () => cluster.logIn(name, { second_factor_token: codeFor(secret, 1) });
    await expect(logIn()).rejects.toMatchObject(refused("too_many", /5 wrong/));
    const next = await challenge();
    await answer(api, next, key.answer(next));
    later(20 * MINUTE);
    expect((await logIn()).user).toBe(name);
  });
});

describe("a security key", () => {
  test("is refused for each fault in its answer", async () => {
    const { api, challenge } = await newPerson();
    const key = await addKey(api);
    const strangers = await addKey((await newPerson()).api);
    const other = await challenge();
    const faults: [RegExp, (open) => object][] = [
      [/origin/, (open) => key.answer(open, { origin: "https://localhost:1" })],
      [/RP ID/, (open) => key.answer(open, { rpId: "example.com" })],
      [/not present/, (open) => key.answer(open, { isTouched: false })],
      [/type/, (open) => key.answer(open, { type: "webauthn.create" })],
      [/challenge/, () => key.answer(other)],
      [/not one of/, (open) => strangers.answer(open)],
      [/signature/, (open) => Object.assign(new Key(), { id: key.id, counter: 99 }).answer(open)],
      [/counter/, (open) => Object.assign(new Key(), key, { counter: 0 }).answer(open)],
      [/not accepted/, () => ({ webauthn_response: { id: key.id.toString("base64url") } })],
    ];
    for (const [cause, faulty] of faults) {
      const open = await challenge();
      await expect
        .soft(answer(api, open, faulty(open)))
        .rejects.toMatchObject(refused("mfa_failed", cause));
    }
    expect(await lastEvent("mfa_auth_challenge.validate")).toMatchObject({ code: "T1016W" });
    await answer(api, other, key.answer(other));
    await expect(answer(api, other, key.answer(other))).rejects.toMatchObject(refused("not_found"));
  });

  test("cannot answer late, or with the ID that a browser is shown", async () => {
    const { api, challenge } = await newPerson();
    const key = await addKey(api);
    const open = await challenge();
    const shown = await cluster.http("GET", `/v1/mfa/ceremonies/${open.webauthn.id}`);
    expect(shown.body.options.challenge).toBe(open.webauthn.options.challenge);
    const byId = { ...open, challenge: open.webauthn.id };
    await expect(answer(api, byId, key.answer(open))).rejects.toMatchObject(refused("not_found"));
    later(5 * MINUTE);
    await expect(answer(api, open, key.answer(open))).rejects.toMatchObject(refused("not_found"));
  });

  test("is not added from another site, with an attestation, or twice", async () => {
    const { api, devices } = await newPerson();
    const first = await addKey(api);
    const open = await withKey(first, () => askToAdd(api));
    for (const [given, cause] of [
      [new Key().answer(open, { origin: "https://example.com" }), /origin/],
      [new Key().answer(open, { fmt: "android-key" }), /attestation/],
      [first.answer(open), /added before/],
    ]) {
      await expect(answer(api, open, given)).rejects.toMatchObject(refused("mfa_failed", cause));
    }
    expect(await devices()).toHaveLength(1);
  });

  test.each([
    [
      "db.example.com:443",
      undefined,
      { id: "db.example.com", origins: ["https://db.example.com"] },
    ],
    [
      "db.example.com:3080",
      "Example.com",
      { id: "example.com", origins: ["https://db.example.com:3080"] },
    ],
    [
      "[::1]:3080",
      "",
      { id: "localhost", origins: ["https://localhost:3080", "http://localhost:3080"] },
    ],
    ["notexample.com:443", "example.com", undefined],
    ["10.0.0.5:3080", undefined, undefined],
  ])("at %s with rp_id %s", (address, rpId, party) => {
    expect(relyingParty(address, rpId)).toEqual(party);
  });
});

describe("devices", () => {
  test("are added and removed with an existing one, and the last stays", async () => {
    const { api, devices, remove } = await newPerson();
    const key = await addKey(api);
    await expect(askToAdd(api)).rejects.toMatchObject(refused("mfa_required"));
    await expect(addKey(api, new Key())).rejects.toMatchObject(refused("mfa_failed"));
    await expect(askToAdd(api, { name: "key" })).rejects.toMatchObject(refused("already_exists"));
    await expect(askToAdd(api, { name: "a\x1b[2J" })).rejects.toMatchObject(
      refused("invalid_input"),
    );
    const second = await addKey(api, key);
    await expect(remove("key")).rejects.toMatchObject(refused("mfa_required"));
    await withKey(second, () => remove("key"));
    expect(await lastEvent("mfa.delete")).toMatchObject({ mfa_device_name: "key" });
    await expect(addKey(api, key)).rejects.toMatchObject(refused("mfa_failed"));
    await expect(remove("key-2")).rejects.toMatchObject(refused("conflict", /last usable/));
    await prefer({ second_factor: "optional" });
    await withKey(second, () => remove("key-2"));
    expect(await devices()).toEqual([]);
  });

  test("guard a change of password", async () => {
    const { api } = await newPerson();
    const key = await addKey(api);
    const body = { old_password: PASSWORD, new_password: "another long password" };
    const change = (by: Key) => withKey(by, () => api.request("PUT", "/v1/password", { body }));
    await expect(change(new Key())).rejects.toMatchObject(refused("mfa_failed"));
    await change(key);
  });

  test("need a fresh login for the first, and no impersonator can add one", async () => {
    const { name, api } = await newPerson();
    later(10 * MINUTE + SECOND);
    await expect(askToAdd(api)).rejects.toMatchObject(refused("access_denied", /within 10m/));
    await expect(askToAdd(await cluster.apiAs(name, { roles: ["editor"] }))).rejects.toMatchObject(
      refused("access_denied", /of its own/),
    );
  });

  test.each([
    ["DELETE", "/mfa"],
    ["POST", "/reset"],
    ["DELETE", ""],
  ])("go with %s /v1/users/NAME%s, and so do logins and challenges", async (method, end) => {
    const { name, api, challenge } = await newPerson();
    const key = await addKey(api);
    const open = await challenge();
    later(SECOND);
    await cluster.api.request(method, `/v1/users/${name}${end}`);
    expect(await lastEvent("mfa.delete")).toMatchObject({ name, user_kind: 3 });
    await expect(api.request("GET", "/v1/whoami")).rejects.toThrow(/reset|deleted/);
    await expect(answer(api, open, key.answer(open))).rejects.toMatchObject(refused("not_found"));
    await cluster.addWithPassword(name);
    expect((await challengeOf(() => cluster.logIn(name))).enrol).toBe(true);
  });

  test("of a user of single sign-on outlast the user, for that person alone", async () => {
    const admin = cluster.api;
    const arrive = async (user_id: string) => {
      const spec = {
        created_by: { connector: { type: "oidc", id: "idp" } },
        oidc_identities: [{ user_id }],
      };
      await cluster.plant({ kind: "user", metadata: { name: "guest" }, spec });
      return (await admin.request("GET", "/v1/users/guest/mfa")).devices.length;
    };
    const expire = async () => {
      await admin.request("DELETE", "/v1/resources/user/guest");
      await forgetGoneUsers(cluster.parts);
      later(SECOND);
    };
    await arrive("1");
    await addKey(await cluster.apiAs("guest"));
    await expire();
    expect([await arrive("1"), await arrive("2")]).toEqual([1, 0]);
    await expect(admin.request("POST", "/v1/users/guest/reset")).rejects.toThrow(/single sign-on/);
    await expire();
    await admin.request("DELETE", "/v1/users/guest/mfa");
    expect(await arrive("1")).toBe(0);
  });

  test("are not inherited by a later user of the same name", async () => {
    const { name, api } = await newPerson();
    await addKey(api);
    const stored = async () => JSON.stringify(await cluster.parts.store.list("mfa"));
    expect(await stored()).toContain(`"${name}"`);
    const admin = cluster.api;
    await admin.request("DELETE", `/v1/resources/user/${name}`);
    later(SECOND);
    await cluster.addWithPassword(name);
    expect((await admin.request("GET", `/v1/users/${name}/mfa`)).devices).toEqual([]);
    await admin.request("DELETE", `/v1/resources/user/${name}`);
    expect(await stored()).not.toContain(`"${name}"`);
  });

  test.each([
    ["rm", "local/admin"],
    ["an expiry", "system"],
  ])("go with their user, on record, after %s", async (how, by) => {
    const { name, api } = await newPerson();
    await addKey(api);
    if (how === "rm") await cluster.api.request("DELETE", `/v1/resources/user/${name}`);
    else {
      await cluster.create(user(name, [], undefined, { expires: "2001-01-01T00:00:00Z" }));
      await forgetGoneUsers(cluster.parts);
    }
    expect(await cluster.events({ event: "mfa.delete", name })).toMatchObject([{ user: by }]);
    const records = await cluster.parts.store.list("mfa");
    expect(records.filter(({ value }) => value.user === name)).toEqual([]);
  });
});
