import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { HOUR } from "../../src/common/duration.js";
import type { RequestSummary } from "../../src/contract/requests.js";
import { refused } from "../support/expectations.js";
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
