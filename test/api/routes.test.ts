import { Ajv } from "ajv";
import { afterAll, beforeAll, expect, test } from "vitest";
import { ROUTE_CLASSES } from "../../src/actions/record/routes.js";
import { ROUTES } from "../../src/contract/routes.js";
import { refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { csr } from "../support/keys.js";
import { db, lock, role, user } from "../support/resources.js";

const OPEN_TO_ALL = [
  "GET /healthz",
  "GET /readyz",
  "GET /v1/openapi.json",
  "GET /v1/webapi/ping",
  "GET /v1/webapi/find",
  "GET /v1/webapi/releases/{name}",
  "POST /v1/agents/join",
  "POST /v1/agents/updates",
  "GET /v1/webapi/scripts/{name}",
  "POST /v1/login",
  "POST /v1/mfa/answers",
  "GET /v1/mfa/ceremonies/{id}",
  "POST /v1/sso/logins",
  "POST /v1/sso/logins/certificate",
  "POST /v1/sso/tests/result",
  "GET /v1/webapi/sso/login",
  "GET /v1/webapi/sso/finish",
  "GET /v1/webapi/oidc/callback",
  "GET /v1/webapi/github/callback",
  "POST /v1/webapi/saml/acs",
  "POST /v1/webapi/saml/acs/{connector}",
  "GET /v1/webapi/saml/slo",
  "POST /v1/webapi/saml/slo",
  "POST /v1/webapi/sessions/web",
  "GET /v1/webapi/invitations/{token}",
  "POST /v1/webapi/invitations/{token}",
];

/** These act on the caller's own login, and need no rule. */
const OWN_AFFAIRS = [
  "GET /v1/whoami",
  "POST /v1/logout",
  "PUT /v1/password",
  "POST /v1/mfa/challenges",
  "GET /v1/mfa/devices",
  "POST /v1/mfa/devices",
  "DELETE /v1/mfa/devices/{name}",
  "GET /v1/webapi/sessions/web",
  "DELETE /v1/webapi/sessions/web",
  "PUT /v1/webapi/sessions/web/requests",
  "GET /v1/webapi/sites/{site}/databases/term",
];

/** These show each caller their own part. With no role, that is this. */
const FILTERED: Record<string, unknown> = {
  "GET /v1/databases": { databases: [] },
  "GET /v1/requests": { requests: [], requestable_roles: [] },
};

/** These answer someone who may not see a thing as if it were not there. */
const HIDDEN = [
  "GET /v1/requests/{id}",
  "DELETE /v1/requests/{id}",
  "POST /v1/requests/{id}/reviews",
];

/** Well-formed input, so that nothing but the missing rule can be the cause of a refusal. */
const INPUT: Record<string, { body?: object; query?: Record<string, string> }> = {
  "POST /v1/releases": { body: { signature: "", content: "" } },
  "POST /v1/tokens": { body: { type: "db" } },
  "POST /v1/certificates/user": { body: { csr, user: "target" } },
  "POST /v1/certificates/database-server": { body: { csr, hosts: ["localhost"] } },
  "POST /v1/resources": { body: { files: [{ name: "f", content: JSON.stringify(role("new")) }] } },
  "GET /v1/access/explain": {
    query: { user: "target", db_service: "target", db_user: "a", db_name: "a" },
  },
  "GET /v1/databases/{name}/permissions": { query: { user: "target" } },
  "POST /v1/users": { body: { name: "new", roles: [] } },
  "POST /v1/sso/tests": { body: { file: { name: "f", content: "" }, callback: "" } },
  "POST /v1/tokens": { body: { type: "db" } },
  "POST /v1/releases": { body: { signature: "", content: "" } },
  "POST /v1/locks": { body: { target: { user: "target" } } },
  "POST /v1/requests": { body: { roles: ["editor"] } },
  "POST /v1/requests/{id}/reviews": { body: { state: "APPROVED" } },
  "POST /v1/requests/{id}/resolution": { body: { state: "APPROVED" } },
};

let cluster: InProcess;
let description: {
  paths: Record<string, Record<string, { security: unknown[]; responses: object }>>;
};
let routes: { name: string; method: "GET"; path: string; isPublic: boolean }[];

beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
  const now = new Date().toISOString();
  await cluster.plant(
    user("nobody"),
    user("target", ["access"]),
    role("target"),
    db("target"),
    lock("target", { user: "gone" }),
    {
      kind: "access_request",
      metadata: { name: "target" },
      spec: { user: "target", roles: ["editor"], created: now, expires: "2099-01-01T00:00:00Z" },
    },
  );
  description = (await cluster.http("GET", "/v1/openapi.json")).body;
  const { changes } = await cluster.api.request("GET", "/v1/changes");
  const values: Record<string, string> = { type: "user", kind: "role" };
  routes = Object.entries(description.paths).flatMap(([pattern, operations]) =>
    Object.entries(operations).map(([method, { security }]) => ({
      name: `${method.toUpperCase()} ${pattern}`,
      method: method.toUpperCase() as "GET",
      path: pattern
        .replace("changes/{id}", `changes/${changes[0].id}`)
        .replace(/\{(\w+)\}/g, (_, name) => values[name] ?? "target"),
      isPublic: security.length === 0,
    })),
  );
});
afterAll(() => cluster.stop());

test("only the listed routes and the web app's files are open to all", () => {
  const open = routes.filter(
    ({ isPublic, path }) => isPublic && !/^\/(web(\/|$)|$|favicon)/.test(path),
  );
  expect(open.map(({ name }) => name).sort()).toEqual(OPEN_TO_ALL.toSorted());
});

test("every other route refuses a caller with no identity", async () => {
  const guarded = routes.filter(({ isPublic }) => !isPublic);
  expect(guarded.length).toBeGreaterThan(30);
  for (const { name, method, path } of guarded) {
    expect.soft((await cluster.http(method, path)).status, name).toBe(401);
    await expect
      .soft(cluster.clientWith().request(method, path), name)
      .rejects.toMatchObject(refused("not_authenticated"));
  }
});

test("every route is classed for the log, and only a public one changes things unrecorded", () => {
  expect(Object.keys(ROUTE_CLASSES).sort()).toEqual(Object.keys(ROUTES).sort());
  for (const [route, spec] of Object.entries(ROUTES)) {
    const itsClass = ROUTE_CLASSES[route];
    expect.soft(itsClass === "public", route).toBe(spec.public === true);
    if (!spec.public && !route.startsWith("GET ")) expect.soft(itsClass.is, route).toBe("change");
    if (spec.query?.properties.with_secrets) expect.soft(itsClass.is, route).toBe("secret.read");
  }
});

test.each([
  ["lacks the rule", "ruleless", /./],
  ["is locked", "barred", /is locked/],
])("a change or a sensitive read by someone who %s is one event", async (_, name, why) => {
  await cluster.create(user(name));
  const api = await cluster.apiAs(name);
  if (name === "barred") await cluster.create(lock(name, { user: name }));
  const tried = routes.filter(({ name: route, isPublic }) => {
    const isRefused =
      name === "barred" ? !/logout|DELETE.*web$/.test(route) : !OWN_AFFAIRS.includes(route);
    const isSensitive = /^(?!GET)|audit\/(?!status)|recordings|resources|tokens/.test(route);
    return !isPublic && isRefused && isSensitive;
  });
  expect(tried.length).toBeGreaterThan(30);
  for (const [index, { name: route, method, path }] of tried.entries()) {
    const query = route.startsWith("GET /v1/resources") ? { with_secrets: true } : undefined;
    await expect(api.request(method, path, { query, ...INPUT[route] }), route).rejects.toThrow();
    const events = await cluster.events({ user: name });
    expect(events.length, route).toBe(index + 1);
    expect(events.at(-1), route).toMatchObject({
      success: false,
      error: expect.stringMatching(why),
    });
  }
});

test("every route refuses a user with no rule, and nothing changes", async () => {
  const api = await cluster.apiAs("nobody");
  const before = JSON.stringify(await cluster.parts.store.list("resources"));
  for (const { name, method, path, isPublic } of routes) {
    if (isPublic || OWN_AFFAIRS.includes(name)) continue;
    const outcome = await api
      .request(method, path, INPUT[name])
      .catch(({ code, message }) => (code === "invalid_input" ? message : code));
    expect
      .soft(outcome, name)
      .toEqual(FILTERED[name] ?? (HIDDEN.includes(name) ? "not_found" : "access_denied"));
  }
  expect(JSON.stringify(await cluster.parts.store.list("resources"))).toBe(before);
});

test("answers fit the schemas in the OpenAPI description", async () => {
  const admin = cluster.api;
  const ajv = new Ajv({ strict: false, logger: false });
  for (const path of [
    "/v1/whoami",
    "/v1/users",
    "/v1/locks",
    "/v1/requests",
    "/v1/webapi/ping",
    "/v1/webapi/find",
    "/v1/releases",
    "/v1/databases",
  ]) {
    const { schema } = description.paths[path].get.responses[200].content["application/json"];
    const api = path === "/v1/databases" ? await cluster.apiAs("target") : admin;
    expect(
      ajv.validate(schema, await api.request("GET", path)),
      `${path}: ${ajv.errorsText()}`,
    ).toBe(true);
  }
});

test("bad requests get an error that names the cause and quotes no secret", async () => {
  const login = async (body: unknown) =>
    (await cluster.http("POST", "/v1/login", { body })).body.error;
  expect(await login('{"password": hunter2')).toMatchObject(
    refused("invalid_input", /^the request's body cannot be read$/),
  );
  expect(await login({ user: "a", password: "b", csr, ttI: "1h" })).toMatchObject(
    refused("invalid_input", /unknown field "ttI"/),
  );
  expect(await login({ user: ["a"], password: "b", csr })).toMatchObject(
    refused("invalid_input", /"user".*must be string/),
  );
  expect(await login({ user: "a".repeat(40_000) })).toMatchObject(
    refused("too_large", /32768 bytes/),
  );
  expect((await cluster.http("GET", "/v1/nothing")).body.error.code).toBe("not_found");
  expect((await cluster.http("GET", "/v1/users/%ff")).body.error.code).toBe("invalid_input");
});

test("plain HTTP gets the health routes, and nothing else", async () => {
  expect((await cluster.http("GET", "/readyz", { plain: true })).body).toEqual({ status: "ok" });
  expect((await cluster.http("GET", "/v1/webapi/ping", { plain: true })).body.error.hint).toContain(
    cluster.origin,
  );
  expect(() => cluster.server.loginLink("target")).toThrow(/demo/);
});
