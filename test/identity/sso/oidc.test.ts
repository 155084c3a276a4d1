import { generateKeyPairSync } from "node:crypto";
import { text } from "node:stream/consumers";
import { jwtVerify } from "jose";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { HOUR, MINUTE } from "../../../src/common/duration.js";
import { expectAbsent } from "../../support/expectations.js";
import { READY } from "../../support/logs.js";
import { setResources } from "../../support/registry.js";
import { role, user } from "../../support/resources.js";
import {
  CLIENT_SECRET,
  startOidcProvider,
  type OidcProvider,
} from "../../support/sso/oidc-provider.js";
import { serve } from "../../support/sso/visitor.js";
import { startSignOnServer, type SignOnServer } from "./logins.js";

const otherKey = generateKeyPairSync("rsa", { modulusLength: 2048 });
let cluster: SignOnServer;
let idp: OidcProvider;
let name: string;
let people = 0;

beforeAll(async () => {
  cluster = await startSignOnServer();
  idp = await startOidcProvider(`${cluster.origin}/v1/webapi/oidc/callback`);
  await cluster.plant(role("team-red"), role("brief", { options: { max_session_ttl: "1h" } }));
});
beforeEach(async () => {
  name = `person${++people}@example.com`;
  idp.person = { sub: String(people), email: name, email_verified: true, groups: ["dba"] };
  idp.declines = false;
  await cluster.plant(idp.connector());
});
afterEach(() => vi.useRealTimers());
afterAll(() => (idp.stop(), cluster.stop()));

const mapping = (claim: string, value: string, ...roles: string[]) =>
  cluster.plant(idp.connector({ claims_to_roles: [{ claim, value, roles }] }));
const hoursLeft = (time?: string) => Math.round((Date.parse(time!) - Date.now()) / HOUR);
const passTime = (ms: number) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + ms });

describe("claims", () => {
  test("become a temporary user's roles and traits, on record and not in the journal", async () => {
    const entries = (await cluster.parts.registry.journal.list()).length;
    expect(await cluster.signOn("idp")).toMatchObject({ user: name, roles: ["access"] });
    expect(cluster.userNamed(name)?.spec).toMatchObject({
      traits: { email: [name], groups: ["dba"] },
      created_by: { connector: { type: "oidc", id: "idp", identity: name } },
    });
    expect(cluster.userNamed(name)?.spec.traits).not.toHaveProperty("nonce");
    expect(await cluster.lastLogin()).toMatchObject({
      code: "T1001I",
      method: "oidc",
      connector_id: "idp",
      user: name,
      attributes: { groups: ["dba"] },
    });
    expect((await cluster.events({ event: "user.create" })).at(-1)).toMatchObject({
      name,
      connector: "idp",
    });
    expect(await cluster.parts.registry.journal.list()).toHaveLength(entries);
  });

  test.each([
    ["a string", "groups", { groups: "dba" }],
    ["a list", "groups", { groups: ["x", "dba"] }],
    ["nested", "realm_access.roles", { realm_access: { roles: ["dba"] } }],
    ["a list of objects", "groups.name", { groups: [{ name: "x" }, { name: "dba" }] }],
  ])("are mapped as %s, from userinfo or the ID token", async (_, claim, claims) => {
    await mapping(claim, "dba", "auditor");
    idp.person = { ...idp.person, groups: undefined, ...claims };
    expect((await cluster.signOn("idp")).roles).toEqual(["auditor"]);
    idp.person = { sub: idp.person.sub, email: name };
    idp.nextToken = { claims };
    expect((await cluster.signOn("idp")).roles).toEqual(["auditor"]);
  });

  test.each(["pg-*", "^pg-(\\w+)$"])("%s captures a role's name", async (pattern) => {
    await mapping("groups", pattern, "team-$1");
    idp.person.groups = ["pg-red", "pg-unknown", "x-pg-red"];
    expect((await cluster.signOn("idp")).roles).toEqual(["team-red"]);
  });

  test("that match nothing are shown to the person and kept in the log", async () => {
    idp.person.groups = ["sales", "DBA"];
    await cluster.expectRefusal(cluster.signOn("idp"), /no role: groups is "sales", "DBA"/);
    expect(await cluster.lastLogin()).toMatchObject({
      user: name,
      attributes: { groups: ["sales", "DBA"] },
    });
    expect(cluster.userNamed(name)).toBeUndefined();
  });

  test("cannot give a role that does not exist", async () => {
    await mapping("groups", "dba", "access", "no-prod");
    await cluster.expectRefusal(cluster.signOn("idp"), /role no-prod is not found/);
  });

  test("pass through login rules by priority before they are mapped", async () => {
    const expires = new Date(Date.now() + HOUR).toISOString();
    const rules = [
      {
        name: "a",
        spec: {
          priority: 1,
          traits_map: {
            groups: ["strings.lower(external.groups)"],
            db_users: ["external.db_users", "reader"],
          },
        },
      },
      {
        name: "b",
        spec: { traits_expression: 'external.put("db_users", email.local(external.email))' },
      },
    ].map(({ name, spec }) => ({
      kind: "login_rule" as const,
      name,
      metadata: { name, expires },
      spec,
    }));
    await cluster.plant(...rules.map(({ name, ...rule }) => rule));
    idp.person.groups = ["DBA"];
    await cluster.signOn("idp");
    await setResources(cluster.parts, { remove: rules });
    expect(cluster.userNamed(name)?.spec.traits).toEqual({
      groups: ["dba"],
      db_users: [`person${people}`, "reader"],
    });
    expect(await cluster.lastLogin()).toMatchObject({ applied_login_rules: ["b", "a"] });
  });

  test("come from the ID token alone if userinfo is closed, but not if it is broken", async () => {
    idp.nextToken = { claims: idp.person };
    idp.nextUserInfo = { status: 401, body: {} };
    expect((await cluster.signOn("idp")).user).toBe(name);
    idp.nextToken = { claims: idp.person };
    idp.nextUserInfo = { status: 503, body: {} };
    await cluster.expectRefusal(cluster.signOn("idp"), /status 503/);
  });

  test("gain Google's groups, page by page, from a stand-in for its directory", async () => {
    const google = await serve(async (request, response) => {
      const { pathname, searchParams: query } = new URL(request.url!, google.url);
      if (pathname === "/token") {
        const assertion = new URLSearchParams(await text(request)).get("assertion")!;
        const { payload } = await jwtVerify(assertion, otherKey.publicKey);
        return response.end(JSON.stringify({ access_token: payload.sub }));
      }
      const isFirst = !query.has("pageToken");
      const email = isFirst
        ? `${request.headers.authorization} asks of ${query.get("userKey")}`
        : "dba";
      response.end(
        JSON.stringify({ groups: [{ email }], nextPageToken: isFirst ? "2" : undefined }),
      );
    });
    const private_key = otherKey.privateKey.export({ type: "pkcs8", format: "pem" });
    const account = {
      client_email: "robot@example.com",
      private_key,
      token_uri: `${google.url}/token`,
    };
    await cluster.plant(
      idp.connector({
        google_service_account: JSON.stringify(account),
        google_admin_email: "admin",
        google_directory_url: google.url,
      }),
    );
    idp.person.groups = undefined;
    await cluster.signOn("idp").finally(google.stop);
    expect(cluster.userNamed(name)?.spec.traits?.groups).toEqual([
      `Bearer admin asks of ${name}`,
      "dba",
    ]);
  });
});

describe("is refused:", () => {
  test.each([
    ["another key's signature", { key: otherKey.privateKey }, /signature/],
    ["no signature", { unsigned: true }, /alg/],
    ["another nonce", { claims: { nonce: "x" } }, /nonce/],
    ["no nonce", { claims: { nonce: undefined } }, /nonce/],
    ["another audience", { claims: { aud: "x" } }, /aud/],
    ["another issuer", { claims: { iss: "https://x.example.com" } }, /iss/],
    ["an expiry in the past", { claims: { exp: 1000 } }, /exp/],
    ["another subject than userinfo's", { claims: { sub: "x" } }, /sub/],
    ["an unverified address", { claims: { email_verified: "false" } }, /not verified/],
    [
      "Entra ID's overage marker",
      { claims: { _claim_names: { groups: "src1" } } },
      /too many groups.*overage/,
    ],
    ["a name with a slash", { claims: { email: "a/b" } }, /cannot hold a slash/],
  ])("an ID token with %s", async (_, token, cause) => {
    idp.nextToken = token;
    await cluster.expectRefusal(cluster.signOn("idp"), cause);
    expect(cluster.userNamed(name)).toBeUndefined();
  });

  test.each([
    [{ client_secret: "wrong" }, /invalid_client/],
    [{ pkce_mode: "disabled" }, /PKCE/],
    [{ acr_values: "gold" }, /acr_values/],
    [{ username_claim: "upn" }, /no value for the claim "upn"/],
    [{ issuer_url: "http://127.0.0.1:1" }, /cannot reach 127.0.0.1:1/],
  ])("a login through a connector with %j", async (spec, cause) => {
    await cluster.plant(idp.connector(spec));
    await cluster.expectRefusal(cluster.signOn("idp"), cause);
  });

  test("a login at the provider that is older than max_age", async () => {
    await cluster.plant(idp.connector({ max_age: "5m" }));
    idp.nextToken = { claims: { auth_time: 1000 } };
    await cluster.expectRefusal(cluster.signOn("idp"), /too much time/);
  });

  test("a person whom the provider declines", async () => {
    idp.declines = true;
    await cluster.expectRefusal(cluster.signOn("idp"), /provider refused: access_denied/);
  });

  test("a code under another login's state, by PKCE", async () => {
    const [mine, theirs] = [await cluster.answerTo("idp"), await cluster.answerTo("idp")];
    const url = new URL(mine.answer.url);
    url.searchParams.set("code", new URL(theirs.answer.url).searchParams.get("code")!);
    await cluster.expectRefusal(mine.deliver({ url: url.href }), /invalid_grant/);
  });

  test("a state that is unknown, used, or older than three minutes", async () => {
    const [used, late] = [await cluster.answerTo("idp"), await cluster.answerTo("idp")];
    await used.deliver(used.answer);
    const expectOver = async (url: string) =>
      expect((await cluster.visitor().go({ url })).page).toContain("This login has expired");
    await expectOver(used.answer.url);
    await expectOver(late.answer.url.replace("state=", "state=0"));
    passTime(3 * MINUTE + 1);
    await expectOver(late.answer.url);
    expect(await cluster.lastLogin()).toMatchObject({ code: "T1001W", method: "oidc" });
  });
});

describe("a link that is sent to someone else", () => {
  test("gives neither of them a certificate, and makes no user", async () => {
    const sender = await cluster.begin("idp");
    const code = await cluster.codeFrom(sender);
    for (const guess of [sender.secret, new URL(sender.url).searchParams.get("state")!]) {
      await expect(cluster.redeem(guess, sender.secret)).rejects.toThrow(/not begun here/);
    }
    await cluster.expectRefusal(
      cluster.redeem(code, (await cluster.begin("idp")).secret),
      /another browser/,
    );
    expect(cluster.userNamed(name)).toBeUndefined();
  });

  test("gives no web session", async () => {
    const start = { url: `${cluster.origin}/v1/webapi/sso/login?connector=idp` };
    const other = cluster.visitor();
    const { page } = await other.go(await cluster.visitor().go(start, /localhost/));
    expect(page).toContain("begun in another browser");
    expect(other.cookies.has("__Host-postern-session")).toBe(false);
  });

  test("cannot name a callback off loopback, unless the connector lists it", async () => {
    const allowed = [
      "https://a.dev.example.com:8443",
      "http://192.168.1.9:80",
      "http://[2001:db8::1]",
    ].map((each) => new URL("/callback", each).href);
    const others = [
      "http://a.dev.example.com",
      "https://a.dev.example.com.example.net",
      "http://192.168.2.9",
      "http://127.0.0.1.example.net",
    ].map((each) => `${each}/callback`);
    await cluster.expectRefusal(cluster.begin("idp", allowed[0]), /does not allow a callback/);
    const client_redirect_settings = {
      allowed_https_hostnames: ["*.dev.example.com"],
      insecure_allowed_cidr_ranges: ["192.168.1.0/24", "2001:db8::/96"],
    };
    await cluster.plant(idp.connector({ client_redirect_settings }));
    for (const callback of allowed)
      expect((await cluster.begin("idp", callback)).url).toContain(idp.url);
    for (const callback of [
      ...others,
      "http://127.0.0.1@example.net/callback",
      "http://127.0.0.1/x",
      "javascript:1",
    ]) {
      await expect(cluster.begin("idp", callback), callback).rejects.toThrow(/callback/);
    }
  });
});

test("a code works once", async () => {
  const start = await cluster.begin("idp");
  const code = await cluster.codeFrom(start);
  const results = await Promise.allSettled([1, 2].map(() => cluster.redeem(code, start.secret)));
  expect(results.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
});

test.each([
  ["/web/audit?user=a", "/web/audit?user=a"],
  ["https://example.net/web/x", "/web/"],
  ["//example.net/web/x", "/web/"],
  ["/\\example.net/web/x", "/web/"],
  ["/web/..//example.net", "/web/"],
])("a web login that asks for %s ends at %s", async (redirect, path) => {
  const url = `${cluster.origin}/v1/webapi/sso/login?${new URLSearchParams({ connector: "idp", redirect })}`;
  expect(await cluster.visitor().go({ url })).toMatchObject({
    url: cluster.origin + path,
    status: 200,
  });
});

test("behind a load balancer, redirects use the public address", async () => {
  await cluster.reconfigure({ proxy_service: { public_addr: "db.example.com:443" } });
  const { url } = await cluster.begin("idp");
  const { headers } = await cluster.http("GET", "/v1/webapi/sso/login?connector=idp");
  await cluster.reconfigure({});
  expect(new URL(url).searchParams.get("redirect_uri")).toBe(
    "https://db.example.com/v1/webapi/oidc/callback",
  );
  expect(headers.location).toMatch(/^https:\/\/db\.example\.com\/v1\/webapi\/sso\/login\?/);
});

describe("a temporary user", () => {
  test("lasts 12 hours, up to 30, within the roles' limit, and as long as any login", async () => {
    await cluster.plant(role("long", { options: { max_session_ttl: "100h" } }));
    await mapping("groups", "dba", "long");
    const hours = async (wish = {}) =>
      [(await cluster.signOn("idp", wish)).expires, cluster.userNamed(name)?.metadata.expires].map(
        hoursLeft,
      );
    expect(await hours()).toEqual([12, 12]);
    expect(await hours({ ttl: "99h" })).toEqual([30, 30]);
    await mapping("groups", "dba", "brief");
    expect(await hours()).toEqual([1, 30]);
  });

  test("is gone at the end, and finds an approved request again at the next login", async () => {
    await cluster.plant(role("asker", { allow: { request: { roles: ["auditor"] } } }));
    await mapping("groups", "dba", "asker");
    await cluster.signOn("idp", { ttl: "1m" });
    const times = {
      created: new Date().toISOString(),
      expires: new Date(Date.now() + HOUR).toISOString(),
    };
    await cluster.plant({
      kind: "access_request",
      metadata: { name: "r" },
      spec: { user: name, roles: ["auditor"], state: "APPROVED", ...times },
    });
    passTime(2 * MINUTE);
    expect(cluster.userNamed(name)).toBeUndefined();
    expect((await cluster.signOn("idp", { access_requests: ["r"] })).roles).toContain("auditor");
  });

  test("cannot take the name of a local user, of another connector's or of another person", async () => {
    await cluster.signOn("idp");
    await cluster.plant(idp.connector({}, "second"), user("Local@example.com"));
    await cluster.expectRefusal(cluster.signOn("second"), /belongs to a user of oidc\/idp/);
    idp.person.sub = "someone else";
    await cluster.expectRefusal(cluster.signOn("idp"), /belongs to another person/);
    for (const email of ["Local@example.com", "local@example.com"]) {
      idp.person.email = email;
      await cluster.expectRefusal(cluster.signOn("idp"), /belongs to a local user/);
    }
  });

  test("is kept out by a lock", async () => {
    await cluster.plant({
      kind: "lock",
      metadata: { name: "l" },
      spec: { target: { user: name } },
    });
    await cluster.expectRefusal(cluster.signOn("idp"), /lock/);
    expect(cluster.userNamed(name)).toBeUndefined();
  });
});

test("the client secret is in no event and no line of the log", async () => {
  await cluster.signOn("idp");
  expectAbsent(CLIENT_SECRET, [await cluster.events(), "T1001I"], [cluster.log(), READY]);
});
