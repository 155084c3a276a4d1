import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { HOUR } from "../../src/common/duration.js";
import type { RequestSummary } from "../../src/contract/requests.js";
import { expectAbsent, refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { role, user } from "../support/resources.js";

let cluster: InProcess;
const deliveries: { body: string; signature: unknown }[] = [];
let failuresLeft = 0;
const receiver = createServer(async (request, response) => {
  const body = await text(request);
  if (failuresLeft-- > 0) response.statusCode = 503;
  else deliveries.push({ body, signature: request.headers["x-postern-signature"] });
  response.end();
});

beforeAll(async () => {
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  vi.stubEnv("HOOK_SECRET", "between us");
  const url = `http://127.0.0.1:${(receiver.address() as AddressInfo).port}/hook`;
  cluster = await startInProcess({
    postgres: false,
    config: { auth_service: { access_request_webhook: { url, secret_env: "HOOK_SECRET" } } },
  });
  const request = {
    roles: ["dba", "auditor"],
    thresholds: [{ approve: 2 }],
    max_duration: "2h",
    reason: { mode: "required" },
  };
  await cluster.create(
    role("dba"),
    role("oncall", { allow: { request, review_requests: { roles: ["dba"] } } }),
    role("mimic", { allow: { impersonate: { users: ["bo"], roles: ["oncall"] } } }),
    ...["ann", "bo", "cy"].map((name) => user(name, ["oncall"])),
    user("boss", ["oncall", "editor"]),
    user("max", ["mimic"]),
    role("mimic-boss", { allow: { impersonate: { users: ["boss"], roles: ["*"] } } }),
    role("step-up", { allow: { impersonate: { roles: ["editor", "oncall"] } } }),
    user("mia", ["mimic-boss", "step-up"]),
  );
});
afterAll(async () => {
  await cluster.stop();
  receiver.close();
});

const post = async (name: string, path: string, body: object) =>
  (await cluster.apiAs(name)).request<RequestSummary>("POST", `/v1/requests${path}`, { body });
const create = (name: string, extra = {}) =>
  post(name, "", { roles: ["dba"], reason: "outage", ...extra });
const review = (name: string, id: string, state = "APPROVED") =>
  post(name, `/${id}/reviews`, { state });
const takeUp = async (name: string, id: string) =>
  cluster.sign({ access_requests: [id] }, await cluster.apiAs(name));

test("a request keeps to the requester's terms", async () => {
  await expect(create("ann", { roles: ["editor"] })).rejects.toMatchObject(
    refused("access_denied"),
  );
  await expect(create("ann", { reason: " " })).rejects.toMatchObject(
    refused("invalid_input", /reason/),
  );
  await expect(create("ann", { assume_start_time: "2001-01-01T00:00:00Z" })).rejects.toMatchObject(
    refused("invalid_input"),
  );
  const { created, expires } = await create("ann", { max_duration: "9h" });
  expect(Date.parse(expires) - Date.parse(created)).toBe(2 * HOUR);
});

test("the threshold counts different people, never the requester", async () => {
  const { id } = await create("ann");
  await expect(review("ann", id)).rejects.toMatchObject(refused("access_denied", /their own/));
  await expect(review("max", id)).rejects.toMatchObject(refused("not_found"));
  const mimic = cluster.clientWith(
    (await cluster.sign({ user: "bo" }, await cluster.apiAs("max"))).cert,
  );
  await expect(
    mimic.request("POST", `/v1/requests/${id}/reviews`, { body: { state: "APPROVED" } }),
  ).rejects.toMatchObject(refused("access_denied"));
  expect((await review("bo", id)).state).toBe("PENDING");
  await expect(review("bo", id)).rejects.toMatchObject(refused("conflict", /already reviewed/));
  await expect(takeUp("ann", id)).rejects.toMatchObject(
    refused("access_denied", /not been approved/),
  );
  expect((await review("cy", id)).state).toBe("APPROVED");
  expect((await takeUp("ann", id)).roles).toEqual(["oncall", "dba"]);
  await expect(takeUp("bo", id)).rejects.toMatchObject(refused("access_denied"));
  expect(
    (await cluster.events({ event: "access_request.review" })).map(({ reviewer }) => reviewer),
  ).toEqual(["bo", "cy"]);
});

test("reviews that arrive together both count, and one denial is final", async () => {
  const together = await create("ann");
  const answers = await Promise.all([review("bo", together.id), review("cy", together.id)]);
  expect(answers.map(({ state }) => state).sort()).toEqual(["APPROVED", "PENDING"]);
  const { id } = await create("ann");
  expect((await review("bo", id, "DENIED")).state).toBe("DENIED");
  await expect(review("cy", id)).rejects.toMatchObject(refused("conflict", /denied/));
  await expect(post("boss", `/${id}/resolution`, { state: "APPROVED" })).rejects.toMatchObject(
    refused("conflict"),
  );
});

test("an administrator can narrow a request, but neither widen it nor approve their own", async () => {
  const approve = (id: string, roles?: string[]) =>
    post("boss", `/${id}/resolution`, { state: "APPROVED", roles });
  await expect(approve((await create("boss")).id)).rejects.toMatchObject(
    refused("access_denied", /their own/),
  );
  const { id } = await create("ann", { roles: ["dba", "auditor"] });
  await expect(approve(id, ["editor"])).rejects.toMatchObject(refused("invalid_input"));
  await approve(id, ["auditor"]);
  const held = cluster.clientWith((await takeUp("ann", id)).cert);
  expect(await held.request("GET", "/v1/whoami")).toMatchObject({ roles: ["oncall", "auditor"] });
  await post("boss", `/${id}/resolution`, { state: "DENIED" });
  expect(await held.request("GET", "/v1/whoami")).toMatchObject({
    roles: ["oncall"],
    access_requests: [],
  });
});

test.each([
  ["someone else's", "mia", { user: "boss" }],
  ["one's own, with other roles", "mia", { roles: ["editor", "oncall"] }],
  ["the local administrator's making", undefined, { user: "boss", roles: ["editor", "oncall"] }],
])("an impersonated identity of %s does nothing to a request", async (_, signer, wish) => {
  const { cert } = await cluster.sign(wish, signer && (await cluster.apiAs(signer)));
  const api = cluster.clientWith(cert);
  const [{ id }, own] = [await create("ann"), await create("boss")];
  const stored = () => cluster.api.request("GET", "/v1/resources/access_request");
  const before = await stored();
  for (const [method, path, body] of [
    ["POST", `/v1/requests/${id}/resolution`, { state: "APPROVED" }],
    ["POST", `/v1/requests/${id}/resolution`, { state: "DENIED" }],
    ["POST", `/v1/requests/${id}/reviews`, { state: "APPROVED" }],
    ["POST", "/v1/requests", { roles: ["dba"], reason: "outage" }],
    ["DELETE", `/v1/requests/${id}`],
    ["DELETE", `/v1/requests/${own.id}`],
    ["DELETE", `/v1/resources/access_request/${id}`],
  ]) {
    await expect(api.request(method, path, { body }), path).rejects.toMatchObject(
      refused("access_denied", /impersonated|as themselves/),
    );
  }
  const { yaml } = await api.request("GET", `/v1/resources/access_request/${id}`);
  const files = [{ name: "f", content: yaml.replace("PENDING", "APPROVED") }];
  for (const more of [{ replace: true }, { editing: { kind: "access_request", name: id } }]) {
    await expect(
      api.request("POST", "/v1/resources", { body: { files, ...more } }),
    ).rejects.toThrow(/bypass its review/);
  }
  // Nor is there a change to revert.
  expectAbsent("access_request", [await api.request("GET", "/v1/changes"), "oncall"]);
  expect(await stored()).toEqual(before);
});

test("an override names who made it, in the request, the CLI, the event and the webhook", async () => {
  const { id } = await create("ann");
  expect(await review("boss", id)).toMatchObject({ state: "PENDING", reviewable: false });
  await expect(review("boss", id)).rejects.toMatchObject(refused("conflict"));
  const verdict = { state: "APPROVED", reason: "no one else is awake" };
  const override = { author: "boss", ...verdict };
  expect((await post("boss", `/${id}/resolution`, verdict)).overrides).toMatchObject([override]);
  await cluster.event({ event: "access_request.update", id, user: "boss", override: true });
  await expect
    .poll(() => deliveries.map(({ body }) => JSON.parse(body)))
    .toContainEqual(
      expect.objectContaining({
        text: expect.stringContaining("was approved by an override of boss"),
        override: { author: "boss", reason: verdict.reason },
      }),
    );
  expect(await cluster.admin("requests", "get", id)).toMatch(/Override: +APPROVED by boss: no one/);

  const other = await create("ann");
  await review("bo", other.id);
  expect(await review("boss", other.id)).not.toHaveProperty("overrides");
  const decided = await cluster.event({ event: "access_request.update", id: other.id });
  expect(decided).not.toHaveProperty("override");
});

test("a new user of a name has none of the earlier one's requests or reviews", async () => {
  await cluster.create(user("dee", ["oncall"]));
  const earlier = [];
  for (let count = 0; count < 20; count++) earlier.push(await create("dee"));
  await expect(create("dee")).rejects.toMatchObject(refused("too_many"));
  const { id } = await create("cy");
  await review("dee", id);
  await cluster.api.request("DELETE", "/v1/users/dee");
  await cluster.create(user("dee", ["oncall"]));

  const dee = await cluster.apiAs("dee");
  const own = await create("dee");
  const { requests } = await dee.request("GET", "/v1/requests");
  expect(requests.filter((each) => each.user === "dee")).toMatchObject([{ id: own.id, own: true }]);
  await expect(dee.request("DELETE", `/v1/requests/${earlier[0].id}`)).rejects.toMatchObject(
    refused("not_found"),
  );
  // It may be the same human with a new account, so the name still counts once.
  expect((await review("dee", id)).state).toBe("PENDING");
  await expect(review("dee", id)).rejects.toMatchObject(refused("conflict"));
});

test("someone who renames themselves at their provider does not review twice", async () => {
  const arrive = (name: string) =>
    cluster.plant({
      ...user(name),
      spec: {
        roles: ["oncall"],
        created_by: { connector: { type: "github", id: "hub" } },
        github_identities: [{ user_id: "7" }],
      },
    });
  const { id } = await create("cy");
  await arrive("octo");
  await review("octo", id);
  await arrive("octo2");
  await expect(review("octo2", id)).rejects.toMatchObject(refused("conflict", /already reviewed/));
});

test("people see their own requests and those that they could review, and withdraw only their own", async () => {
  const { id } = await create("ann", { roles: ["auditor"] });
  const sees = async (name: string) =>
    (await (await cluster.apiAs(name)).request("GET", "/v1/requests")).requests.some(
      (each) => each.id === id,
    );
  expect(await Promise.all(["ann", "bo", "boss"].map(sees))).toEqual([true, false, true]);
  const other = await create("ann");
  await expect(
    (await cluster.apiAs("bo")).request("DELETE", `/v1/requests/${other.id}`),
  ).rejects.toMatchObject(refused("access_denied"));
  await (await cluster.apiAs("ann")).request("DELETE", `/v1/requests/${id}`);
  expect(await sees("boss")).toBe(false);
});

test("the webhook is signed, keeps a reason as text, and is tried again after a failure", async () => {
  await expect.poll(() => deliveries.at(-1)?.body).toMatch(/access_request\.withdrawn/);
  failuresLeft = 1;
  const { id } = await create("cy", { reason: "<!channel> & more" });
  await expect.poll(() => deliveries.at(-1)?.body).toContain(id);
  const { body, signature } = deliveries.at(-1)!;
  expect(signature).toBe(`sha256=${createHmac("sha256", "between us").update(body).digest("hex")}`);
  expect(JSON.parse(body)).toMatchObject({
    event: "access_request.created",
    text: `cy requests dba: &lt;!channel&gt; &amp; more\n${cluster.origin}/web/requests`,
    request: { user: "cy", roles: ["dba"], reason: "<!channel> & more" },
  });
});
