import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { HeldProof } from "../../../src/client/mfa.js";
import { MINUTE, SECOND } from "../../../src/common/duration.js";
import type { TestApi } from "../../support/api.js";
import { refused } from "../../support/expectations.js";
import { startInProcess, type InProcess } from "../../support/in-process.js";
import { csr } from "../../support/keys.js";
import {
  addKey,
  answer,
  askToAdd,
  challengeOf,
  holding,
  Key,
  withKey,
} from "../../support/mfa-devices.js";
import { role, user } from "../../support/resources.js";

/** The only writes that are no admin action: they change nothing, or the caller's own. */
const EXEMPT = [
  "POST /v1/logout",
  "PUT /v1/password",
  "DELETE /v1/webapi/sessions/web",
  "PUT /v1/webapi/sessions/web/requests",
  "POST /v1/mfa/challenges",
  "POST /v1/mfa/devices",
  "DELETE /v1/mfa/devices/{name}",
  "POST /v1/requests",
  "POST /v1/audit/verify",
];

const filesOf = (resource: object) => [{ name: "f", content: JSON.stringify(resource) }];

const BODIES: Record<string, object> = {
  "POST /v1/certificates/user": { csr, user: "target" },
  "POST /v1/certificates/database-server": { csr, hosts: ["localhost"] },
  "POST /v1/resources": { files: filesOf(role("new")) },
  "POST /v1/users": { name: "new", roles: [] },
  "POST /v1/sso/tests": { file: { name: "f", content: "" }, callback: "" },
  "POST /v1/tokens": { type: "db" },
  "POST /v1/releases": { signature: "", content: "" },
  "POST /v1/locks": { target: { user: "target" } },
  "POST /v1/requests/{id}/reviews": { state: "APPROVED" },
  "POST /v1/requests/{id}/resolution": { state: "APPROVED" },
};

let cluster: InProcess;
let boss: TestApi;
let key: Key;
const needed = refused("mfa_required");
const logIn = async () =>
  cluster.clientWith((await withKey(key, () => cluster.logIn("boss"))).cert);
const prepared = (batch: object) => withKey(key, () => new HeldProof(batch).prepare(boss));
const create = (api: TestApi, name: string, proof?: HeldProof) =>
  api.request("POST", "/v1/resources", { body: { files: filesOf(role(name)) }, proof });

async function proofFor(work: () => Promise<unknown>) {
  const challenge = await challengeOf(work);
  return holding(await answer(boss, challenge, key.answer(challenge)));
}

beforeAll(async () => {
  cluster = await startInProcess({ postgres: false, mfa: true });
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() });
  const impersonate = { users: ["target"], roles: ["editor"] };
  const created = new Date().toISOString();
  await cluster.plant(
    role("almighty", { allow: { rules: [{ resources: ["*"], verbs: ["*"] }], impersonate } }),
    user("target", ["editor"]),
    {
      kind: "access_request",
      metadata: { name: "target" },
      spec: { user: "target", roles: ["editor"], created, expires: "2099-01-01T00:00:00Z" },
    },
  );
  await cluster.addWithPassword("boss", ["almighty"]);
  key = new Key();
  boss = await logIn();
});
afterAll(async () => {
  await cluster.stop();
  vi.useRealTimers();
});

test("every route that writes asks for a second factor, but those listed, and nothing changes", async () => {
  const { paths } = (await cluster.http("GET", "/v1/openapi.json")).body;
  const writes = Object.entries(paths)
    .flatMap(([path, operations]) =>
      Object.entries(operations).map(([method, { security }]) => [
        method.toUpperCase(),
        path,
        security,
      ]),
    )
    .filter(([method, , security]) => method !== "GET" && security.length > 0);
  const state = async () =>
    (await cluster.parts.store.dump()).filter(({ collection }) => !/^(mfa|audit)/.test(collection));
  const before = await state();
  expect(writes.map(([method, path]) => `${method} ${path}`)).toEqual(
    expect.arrayContaining(EXEMPT),
  );
  for (const [method, pattern] of writes) {
    const name = `${method} ${pattern}`;
    if (EXEMPT.includes(name)) continue;
    const path = pattern
      .replace("{type}", "user")
      .replace("{kind}", "user")
      .replace(/\{\w+\}/g, "target");
    const request = boss.request(method, path, { body: BODIES[name], proof: holding("made up") });
    await expect.soft(request, name).rejects.toMatchObject(needed);
  }
  expect(await state()).toEqual(before);
});

test("reading, previewing and signing for oneself need none, but reading secrets does", async () => {
  await boss.request("GET", "/v1/resources/all");
  await boss.request("POST", "/v1/resources", {
    body: { files: filesOf(role("x")), dry_run: true },
  });
  await boss.request("DELETE", "/v1/resources/user/target", { query: { dry_run: true } });
  const own = cluster.clientWith((await cluster.sign({}, boss)).cert);
  await expect(create(own, "x")).rejects.toMatchObject(needed);
  for (const path of ["/v1/resources/all", "/v1/resources/user/target"]) {
    await expect(
      boss.request("GET", path, { query: { with_secrets: true } }),
    ).rejects.toMatchObject(needed);
  }
});

test("a proof serves its own request from its own login, once and soon", async () => {
  const proof = await proofFor(() => create(boss, "one"));
  vi.setSystemTime(Date.now() + SECOND);
  await expect(create(boss, "another", proof)).rejects.toMatchObject(needed);
  await expect(create(await logIn(), "one", proof)).rejects.toMatchObject(needed);
  await expect(boss.request("POST", "/v1/mfa/devices", { proof })).rejects.toMatchObject(needed);
  await expect(create(boss, "one", await proofFor(() => askToAdd(boss)))).rejects.toMatchObject(
    needed,
  );
  await create(boss, "one", proof);
  await expect(create(boss, "one", proof)).rejects.toMatchObject(needed);

  const [{ id }] = (await boss.request("GET", "/v1/mfa/devices")).devices;
  expect((await cluster.events({ event: "role.created" })).at(-1)).toMatchObject({
    name: "one",
    with_mfa: id,
  });
  const late = await proofFor(() => create(boss, "late"));
  expect((await cluster.events({ event: "mfa_auth_challenge.validate" })).at(-1)).toMatchObject({
    challenge_scope: "CHALLENGE_SCOPE_ADMIN_ACTION",
    challenge_allow_reuse: false,
    mfa_device: { mfa_device_uuid: id },
  });
  vi.setSystemTime(Date.now() + 5 * MINUTE);
  await expect(create(boss, "late", late)).rejects.toMatchObject(needed);
});

test("a batch's proof serves each of its requests once, and no other", async () => {
  await cluster.create(user("a"), user("b"), user("c"));
  const proof = await prepared({ requests: ["DELETE /v1/users/a", "DELETE /v1/users/b"] });
  const remove = (name: string) => boss.request("DELETE", `/v1/users/${name}`, { proof });
  await remove("a");
  await cluster.create(user("a"));
  for (const name of ["a", "c"]) await expect(remove(name)).rejects.toMatchObject(needed);
  await remove("b");
});

test("a flood of challenges leaves the record small, and an earlier proof good", async () => {
  const proof = await proofFor(() => create(boss, "patient"));
  const body = { requests: Array.from({ length: 1000 }, (_, n) => `DELETE /v1/users/${n}`) };
  for (let n = 0; n < 10; n++) await boss.request("POST", "/v1/mfa/challenges", { body });
  expect(JSON.stringify(await cluster.parts.store.list("mfa")).length).toBeLessThan(450_000);
  await create(boss, "patient", proof);
});

test("an edit's proof outlasts a bad save, and serves no other resource or later edit", async () => {
  await cluster.create(role("edited"));
  const current = () => ({
    kind: "role",
    name: "edited",
    revision: cluster.parts.registry.get("role", "edited")!.metadata.revision,
  });
  const editing = current();
  const proof = await prepared({ editing });
  const save = (resource: object, of = editing) =>
    boss.request("POST", "/v1/resources", {
      body: { files: filesOf(resource), editing: of },
      proof,
    });
  vi.setSystemTime(Date.now() + 20 * MINUTE);
  await expect(save(role("edited", { alow: {} }))).rejects.toMatchObject(refused("invalid_input"));
  await expect(save(role("other"))).rejects.toMatchObject(refused("invalid_input"));
  await expect(create(boss, "other", proof)).rejects.toMatchObject(needed);
  await save(role("edited", { allow: { db_names: ["a"] } }));
  await expect(save(role("edited"))).rejects.toMatchObject(needed);
  await expect(save(role("edited"), current())).rejects.toMatchObject(needed);
});

test("an edit's proof does not come back to life when a preset is reset", async () => {
  const editing = { kind: "role", name: "auditor" };
  const proof = await prepared({ editing });
  const body = { files: filesOf(role("auditor")), editing };
  await boss.request("POST", "/v1/resources", { body, proof });
  await cluster.api.request("DELETE", "/v1/resources/role/auditor");
  await expect(boss.request("POST", "/v1/resources", { body, proof })).rejects.toMatchObject(
    needed,
  );
});

test("the local administrator and what it signs are exempt; a person's impersonation is not", async () => {
  await create(cluster.api, "by-admin");
  await create(await cluster.apiAs("target"), "by-program");
  const signed = await withKey(key, () => cluster.sign({ user: "target" }, boss));
  const asTarget = cluster.clientWith(signed.cert);
  const targetsKey = await addKey(await cluster.apiAs("target"));
  await expect(withKey(targetsKey, () => create(asTarget, "x"))).rejects.toMatchObject(
    refused("mfa_failed"),
  );
  await withKey(key, () => create(asTarget, "by-impersonator"));
  const fromProgram = await cluster.sign({ user: "target" }, await cluster.apiAs("boss"));
  await expect(create(cluster.clientWith(fromProgram.cert), "x")).rejects.toMatchObject(needed);
});

test("someone with no device is told to add one, and someone with no rule is just refused", async () => {
  await cluster.create({ kind: "cluster_auth_preference", spec: { second_factor: "optional" } });
  await cluster.addWithPassword("newcomer", ["editor"]);
  const api = cluster.clientWith((await cluster.logIn("newcomer")).cert);
  await expect(create(api, "x")).rejects.toMatchObject({
    hint: expect.stringContaining("mfa add"),
  });
  await cluster.create(user("newcomer"));
  await expect(create(api, "x")).rejects.toMatchObject(refused("access_denied", /your roles/));
});

test("require_admin_mfa follows second_factor unless it is set, and its change is on record", async () => {
  const steps = [
    [{ second_factor: "off" }, false, 3],
    [{ second_factor: "off", require_admin_mfa: true }, true, 2],
    [{ second_factor: "otp", require_admin_mfa: false }, false, 3],
    [{}, true, 2],
    [{ second_factor: "webauthn" }, true, 1],
  ];
  for (const [index, [spec, isAsked, changed]] of steps.entries()) {
    const body = { files: filesOf({ kind: "cluster_auth_preference", spec }), replace: true };
    await cluster.api.request("POST", "/v1/resources", { body });
    expect((await challengeOf(() => create(boss, `step-${index}`))) !== undefined).toBe(isAsked);
    expect(
      (await cluster.events({ event: "auth_preference.update" })).at(-1).admin_actions_mfa_changed,
    ).toBe(changed);
  }
});
