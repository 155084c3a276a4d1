import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { PosternError } from "../../src/common/errors.js";
import { expectAbsent, refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { db, role, user } from "../support/resources.js";

const SECRET = "hunter2 of the database";
const VAULT = db("vault", {}, { credentials: { app: { password: SECRET } } });

let cluster: InProcess;
beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
  await cluster.create(VAULT, user("ed", ["editor"]), user("aud", ["auditor"]), user("nobody"));
});
afterAll(() => cluster.stop());

const apply = (api, resource: object) => {
  const files = [{ name: "mine.yaml", content: JSON.stringify(resource) }];
  return api.request("POST", "/v1/resources", { body: { files, replace: true } });
};

test("a read with secrets is on record by the time that it is answered, and no other shows any", async () => {
  const ed = await cluster.apiAs("ed");
  const { change_id } = await apply(ed, { ...VAULT, spec: { ...VAULT.spec, uri: "127.0.0.1:2" } });
  expectAbsent(
    SECRET,
    // What `edit` opens, and a diff.
    [await ed.request("GET", "/v1/resources/db/vault"), "credentials"],
    [await ed.request("GET", `/v1/changes/${change_id}`), "127.0.0.1:2"],
  );
  for (const path of ["db/vault", "db"]) {
    const answer = await ed.request("GET", `/v1/resources/${path}`, {
      query: { with_secrets: true },
    });
    expect(JSON.stringify(answer)).toContain(SECRET);
  }
  const read = { user: "ed", resources: ["db/vault"] };
  expect(await cluster.events({ event: "secret.read" })).toMatchObject([read, read]);
});

test("while the log fails, no secret is handed out, and the record of a search waits", async () => {
  const full = new PosternError("audit_unavailable", "the disk is full", "Make room.");
  const failure = vi.spyOn(cluster.parts.log, "failure").mockReturnValue(full);
  const secret = cluster.api.request("GET", "/v1/resources/db/vault?with_secrets=true");
  await expect(secret).rejects.toThrow(/disk is full/);
  await cluster.api.request("GET", "/v1/audit/events?user=meanwhile");
  failure.mockRestore();
  await cluster.event({ event: "audit.read", filter: "user=meanwhile" });
});

test("a refusal names who, what and why, and holds nothing that was sent", async () => {
  const nobody = await cluster.apiAs("nobody");
  const { token } = await cluster.api.request("POST", "/v1/tokens", { body: { type: "db" } });
  for (const call of [
    () => nobody.request("PATCH", "/v1/users/nobody", { body: { roles: ["editor"] } }),
    () => apply(nobody, user("nobody", ["editor"])),
    () => apply(nobody, VAULT),
    () => apply(nobody, { kind: "db", spec: { password: SECRET } }),
    () => nobody.request("DELETE", `/v1/tokens/${token}`),
  ]) {
    await expect(call()).rejects.toMatchObject(refused("access_denied"));
  }
  const body = { old_password: SECRET, new_password: SECRET };
  await expect(nobody.request("PUT", "/v1/password", { body })).rejects.toThrow(/wrong/);

  const events = await cluster.events({ event: "action.refused", user: "nobody" });
  const selfServed = { resources: ["user/nobody"], roles: ["editor"], cause: "access_denied" };
  expect(events).toMatchObject([
    {
      ...selfServed,
      route: "PATCH /v1/users/:name",
      error: expect.stringContaining("update on user"),
    },
    { ...selfServed, route: "POST /v1/resources" },
    { resources: ["db/vault"] },
    { resources: ["file/mine.yaml"] },
    { resources: ["token"] },
    { route: "PUT /v1/password", cause: "not_authenticated" },
  ]);
  expectAbsent([SECRET, token], [events, "db/vault"]);
});

test("a loop of refusals is counted past a limit, and costs no one else their record", async () => {
  await cluster.create(user("loop"));
  const loop = await cluster.apiAs("loop");
  const { refusals } = cluster.parts.limits;
  refusals.flush();
  for (let count = 0; count < 35; count++) {
    const denied = refused("access_denied");
    await expect(loop.request("DELETE", "/v1/users/ed")).rejects.toMatchObject(denied);
    await expect(loop.request("POST", "/v1/changes/1/revert")).rejects.toMatchObject(denied);
  }
  await expect(apply(await cluster.apiAs("aud"), role("mine"))).rejects.toThrow();
  expect(await cluster.events({ user: "loop" })).toHaveLength(60);
  await cluster.event({ event: "action.refused", user: "aud" });
  refusals.flush();
  await cluster.event({ event: "action.refused", user: "loop", left_out: 10 });
});

test("a search is recorded once however often a page repeats it, and does not find itself", async () => {
  const aud = await cluster.apiAs("aud");
  const search = (query: object) => aud.request("GET", "/v1/audit/events", { query });
  for (const limit of [1, 2, 3]) expect((await search({ grep: SECRET, limit })).events).toEqual([]);
  await search({ user: "ed" });
  for await (const event of aud.lines("GET /v1/audit/tail", { last: 1, type: ["audit.read"] })) {
    expect(event).toMatchObject({ user: "aud", filter: "user=ed" });
    break;
  }
  const reads = await cluster.events({ event: "audit.read", user: "aud" });
  expect(reads.map(({ filter }) => filter)).toEqual([
    "grep=[redacted]",
    "user=ed",
    "last=1 type=audit.read",
  ]);
});
