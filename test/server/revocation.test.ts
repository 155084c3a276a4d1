import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { RequestSummary } from "../../src/contract/requests.js";
import type { TestApi } from "../support/api.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { csr, key } from "../support/keys.js";
import { PASSWORD } from "../support/person.js";
import { running } from "../support/queries.js";
import { ANYTHING, role, user } from "../support/resources.js";

const EVERYTHING = { allow: ANYTHING };

let c: InProcess;
beforeAll(async () => {
  c = await startInProcess();
  await c.create(
    ...["dba", "changed", "locked-role"].map((name) => role(name, EVERYTHING)),
    role("oncall", { allow: { request: { roles: ["dba"] }, review_requests: { roles: ["dba"] } } }),
    ...["locked", "deleted", "demoted", "reset", "bystander"].map((name) => user(name, ["dba"])),
    ...["changed", "locked-role"].map((name) => user(name, [name])),
    ...["ann", "bo"].map((name) => user(name, ["oncall"])),
  );
});
afterAll(() => c.stop());

let statements = 0;
async function expectEnded(client: pg.Client, act: () => Promise<unknown>, reason: RegExp) {
  const sql = `SELECT pg_sleep(${600 + statements++})`;
  const outcome = client.query(sql).then(String, (error) => error.message);
  await expect.poll(() => running(c, sql)).toBe(1);
  await act();
  expect(await outcome).toMatch(reason);
  await expect.poll(() => running(c, sql)).toBe(0);
}

test("a lock ends the running statement and refuses new sessions until it is lifted", async () => {
  const bystander = await c.connect("bystander");
  const connection = await c.connectionFor("locked");
  await expectEnded(
    await c.connect("locked"),
    () => c.admin("lock", "--user", "locked", "--message", "Lost laptop"),
    /Lost laptop/,
  );
  await expect(new pg.Client(connection).connect()).rejects.toThrow(/Lost laptop/);
  expect((await bystander.query("SELECT 1")).rowCount).toBe(1);
  await bystander.end();

  const [lock] = JSON.parse(await c.admin("locks", "ls", "--format", "json"));
  await c.admin("locks", "rm", lock.name);
  await (await c.connect("locked")).end();
  await c.event({ event: "lock.deleted", name: lock.name });
});

test.each([
  [
    "locked-role",
    /role "locked-role" is locked/,
    () => c.api.request("POST", "/v1/locks", { body: { target: { role: "locked-role" } } }),
  ],
  ["deleted", /deleted/, () => c.admin("users", "rm", "deleted")],
  [
    "demoted",
    /access denied/,
    () => c.admin("users", "update", "demoted", "--set-roles", "auditor"),
  ],
  [
    "changed",
    /access denied/,
    () => c.create(role("changed", { ...EVERYTHING, deny: { db_users: ["postgres"] } })),
  ],
])("a running statement ends for the user %s", async (name, reason, act) => {
  await expectEnded(await c.connect(name), act, reason);
});

test("a password reset ends the running statement", async () => {
  const reset = () =>
    c.api.request("POST", "/v1/users/reset/reset", { body: { password: PASSWORD } });
  await reset();
  await expectEnded(await c.connect("reset"), reset, /password was reset/);
});

async function connectWith(api: TestApi, wish: object) {
  const body = { csr, route: { db_service: "main" }, ...wish };
  const { cert } = await api.request<{ cert: string }>("POST", "/v1/certificates/user", { body });
  const ssl = { cert, key, ca: [...api.endpoint.cas] };
  const connection = { host: "127.0.0.1", port: c.port, user: "postgres", ssl };
  const client = new pg.Client(connection).on("error", () => undefined);
  await client.connect();
  return { client, connection };
}

test("what someone signed for another ends with their right to, and with their password", async () => {
  const reset = () =>
    c.api.request("POST", "/v1/users/sig/reset", { body: { password: PASSWORD } });
  const signer = role("signer", { allow: { impersonate: { users: "bystander", roles: "dba" } } });
  await c.create(signer, user("sig", ["signer"]));
  await reset();
  const api = await c.apiAs("sig");
  await expectEnded(
    (await connectWith(api, { user: "bystander" })).client,
    () => c.create(role("signer", {})),
    /may no longer impersonate/,
  );
  await c.create(signer);
  const { client, connection } = await connectWith(api, { user: "bystander" });
  await expectEnded(client, reset, /password was reset/);
  await expect(new pg.Client(connection).connect()).rejects.toThrow(/password reset/);
});

async function connectByRequest(api: TestApi, max_duration: string) {
  const { id } = await api.request<RequestSummary>("POST", "/v1/requests", {
    body: { roles: ["dba"], max_duration },
  });
  await c.api.request("POST", `/v1/requests/${id}/resolution`, { body: { state: "APPROVED" } });
  return { id, ...(await connectWith(api, { access_requests: [id] })) };
}

test("a request's statement ends when it expires, is withdrawn, or is denied after all", async () => {
  const api = await c.apiAs("ann");
  await expectEnded(
    (await connectByRequest(api, "4s")).client,
    async () => undefined,
    /has expired/,
  );
  const withdrawn = await connectByRequest(api, "1h");
  await expectEnded(
    withdrawn.client,
    () => api.request("DELETE", `/v1/requests/${withdrawn.id}`),
    /withdrawn/,
  );
  const denied = await connectByRequest(api, "1h");
  await expectEnded(denied.client, () => c.admin("requests", "deny", denied.id), /denied/);
});

test("with the CLI: request, wait, review, use, drop", async () => {
  const [ann, bo] = await Promise.all(
    ["ann", "bo"].map(async (name) => (await c.person(name)).login()),
  );
  const waiting = ann.start([
    "request",
    "create",
    "--roles",
    "dba",
    "--reason",
    "Checkout is down",
  ]);
  const [, id] = await waiting.waitFor(/Request ID: +(\S+)/);
  expect(await bo.cli("request", "ls", "--reviewable")).toMatch(
    new RegExp(`${id} +ann +dba .*PENDING +Checkout is down`),
  );
  await bo.cli("request", "review", "--approve", id, "--reason", "Go");
  expect(await waiting.finished).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("You have dba until"),
  });
  expect(await ann.cli("request", "show", id)).toMatch(/Review: +APPROVED by bo: Go/);

  const tunnel = await ann.tunnel("main");
  const client = new pg.Client({ host: "127.0.0.1", port: tunnel.port, user: "postgres" }).on(
    "error",
    () => undefined,
  );
  await client.connect();
  await expectEnded(client, () => ann.cli("request", "drop"), /withdrawn/);
  await tunnel.stop();
  expect(JSON.parse(await ann.cli("status", "--format", "json")).active.roles).toEqual(["oncall"]);
  await c.event({ event: "db.session.start", user: "ann", access_requests: [id] });

  const atLogin = ["--request-roles", "dba", "--request-reason", "Again", "--request-nowait"];
  expect(await ann.cli("login", "--user", "ann", ...atLogin)).toMatch(/Reason: +Again[^]*PENDING/);
});
