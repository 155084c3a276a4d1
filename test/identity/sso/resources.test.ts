import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { OIDC_PRESETS } from "../../../src/cli/sso/presets.js";
import { throughBrowser } from "../../../src/client/browser-login.js";
import { MINUTE } from "../../../src/common/duration.js";
import type { RevertOutcome } from "../../../src/contract/changes.js";
import type { ChangeOutcome } from "../../../src/contract/resources.js";
import { selfSigned } from "../../../src/pki/x509.js";
import { defaultAuth } from "../../../src/resources/connectors.js";
import { compileTraits } from "../../../src/resources/expression/login-rules.js";
import { checkResource } from "../../../src/resources/parse.js";
import { viewOf } from "../../../src/resources/view.js";
import type { TestApi } from "../../support/api.js";
import { expectAbsent } from "../../support/expectations.js";
import { key } from "../../support/keys.js";
import { READY } from "../../support/logs.js";
import { role, user } from "../../support/resources.js";
import { startSignOnServer, type SignOnServer } from "./logins.js";

const NOWHERE = "http://127.0.0.1:1";
const SECRET = "the-client-secret";
const keys = selfSigned(key, "test");
const client = { client_id: "id", client_secret: SECRET };
const SPECS: Record<string, object> = {
  oidc: { ...client, issuer_url: NOWHERE, claims_to_roles: { claim: "a", value: "b", roles: "c" } },
  github: {
    ...client,
    endpoint_url: NOWHERE,
    teams_to_roles: { organization: "a", team: "b", roles: "c" },
  },
  saml: {
    entity_descriptor_url: NOWHERE,
    signing_key_pair: { private_key: keys.key, cert: keys.cert },
    attributes_to_roles: { name: "a", value: "b", roles: "c" },
  },
};
const resource = (kind: string, spec = {}, name = "x") => ({
  kind,
  metadata: { name },
  spec: { ...SPECS[kind], ...spec },
});

test.each([
  ["oidc", { issuer_url: "http://idp.example.com" }, /not encrypted/],
  ["oidc", { issuer_url: "https://login.microsoftonline.com/common/v2.0" }, /any Microsoft tenant/],
  ["oidc", { redirect_url: "https://example.com/callback" }, /not where postern takes/],
  ["oidc", { client_secret: "" }, /client_secret: is required/],
  ["oidc", { google_service_account_uri: "file:///key.json" }, /read its files/],
  ["oidc", { claims_to_roles: { claim: "a", value: "^(a$", roles: "c" } }, /regular expression/],
  [
    "oidc",
    { client_redirect_settings: { insecure_allowed_cidr_ranges: "10.0.0.0/33" } },
    /not a range/,
  ],
  ["saml", { entity_descriptor_url: "" }, /who the identity provider is/],
  ["saml", { signing_key_pair: { private_key: "x", cert: keys.cert } }, /not the RSA key/],
  [
    "github",
    { endpoint_url: "", teams_to_roles: { organization: "a*", team: "b", roles: "c" } },
    /anyone can found/,
  ],
  ["login_rule", {}, /exactly one/],
  ["login_rule", { traits_expression: "external.groups" }, /expected a map of lists/],
  ["login_rule", { traits_map: { a: "strings.lowr(external.a)" } }, /unknown function/],
])("a faulty %s is refused (%#)", (kind, spec, cause) => {
  expect(() => checkResource(resource(kind, spec))).toThrow(cause);
});

test("each OIDC preset makes a valid connector", () => {
  for (const { spec } of Object.values(OIDC_PRESETS)) {
    expect(checkResource(resource("oidc", spec)).spec).toMatchObject(spec);
  }
});

test.each([
  ["dict()", {}],
  ['dict(pair("a", union(external.groups, set("x", "dev"))))', { a: ["dev", "db-ro", "x"] }],
  ['external.remove("groups", "mail").put("a", "b").add_values("a", "c", "b")', { a: ["b", "c"] }],
  ['dict(pair("a", external["groups"].remove("dev").add("x")))', { a: ["db-ro", "x"] }],
  ['dict(pair("a", ifelse(external.groups.contains("dev"), "yes", set())))', { a: ["yes"] }],
  [
    'dict(pair("a", choose(option(!isempty(external.none), "1"), option(true, "2"),)))',
    { a: ["2"] },
  ],
  [
    'dict(pair("a", strings.split(strings.replaceall(external.mail, "@", "."), ".")))',
    { a: ["a", "b", "c"] },
  ],
  ['dict(pair("a", regexp.replace(external.groups, "^db-(.*)$", "$1")))', { a: ["ro"] }],
])("the login rule %s", (source, traits) => {
  expect(compileTraits(source)({ groups: ["dev", "db-ro"], mail: ["a@b.c"] })).toEqual(traits);
});

test.each([
  [{}, "local"],
  [{ type: "github" }, "github/x"],
  [{ type: "oidc" }, undefined],
  [{ type: "oidc", connector_name: "y" }, "oidc/y"],
  [{ type: "saml" }, "local"],
  [{ allow_local_auth: false }, undefined],
])("under %j the default login is %s", (spec, auth) => {
  const all = [
    resource("oidc"),
    resource("oidc", {}, "y"),
    resource("github"),
    { kind: "cluster_auth_preference", spec },
  ];
  expect(defaultAuth(viewOf(all.map((each) => checkResource(each))))).toBe(auth);
});

test("the CLI waits three minutes for the browser", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  const login = throughBrowser({
    start: async () => ({ url: NOWHERE, secret: "" }),
    show: () => void vi.advanceTimersByTime(3 * MINUTE),
    redeem: async () => undefined,
    describe: () => ["", ""],
  });
  await expect(login.finally(() => vi.useRealTimers())).rejects.toThrow("within 3m");
});

describe("secrets", () => {
  let cluster: SignOnServer;
  let admin: TestApi;
  const apply = (api: TestApi, ...all: object[]) =>
    api.request<ChangeOutcome>("POST", "/v1/resources", {
      body: { files: [{ name: "f", content: JSON.stringify(all) }], replace: true },
    });
  const listed = async (api: TestApi, with_secrets = false) =>
    JSON.stringify(
      await api.request("GET", "/v1/resources/connectors", { query: { with_secrets } }),
    );
  const revert = (id?: string) =>
    admin.request<RevertOutcome>("POST", `/v1/changes/${id}/revert`, { body: {} });

  beforeAll(async () => {
    cluster = await startSignOnServer();
    admin = cluster.api;
    await apply(admin, ...Object.keys(SPECS).map((kind) => resource(kind)));
  });
  afterAll(() => cluster.stop());

  test("are shown only when asked for, and are in neither the journal nor the log", async () => {
    const events = await Promise.all(
      Object.keys(SPECS).map((kind) => cluster.events({ event: `${kind}.created` })),
    );
    expect(events.flat().map(({ code }) => code)).toEqual(["T8100I", "T8000I", "T8200I"]);
    const journal = await cluster.parts.store.list("change_details");
    for (const secret of [SECRET, "PRIVATE KEY"]) {
      expect(await listed(admin, true)).toContain(secret);
      expectAbsent(
        secret,
        [await listed(admin), "client_id"],
        [events, "T8100I"],
        [journal, "client_id"],
        [cluster.log(), READY],
      );
    }
    const { resources } = await apply(admin, ...JSON.parse(await listed(admin)).resources);
    expect(resources.map(({ action }) => action)).toEqual(Array(3).fill("unchanged"));
  });

  test("saving a connector warns of a role that does not exist", async () => {
    const { warnings } = await apply(admin, resource("oidc", {}, "y"));
    expect(warnings).toEqual([expect.stringContaining("the role c, which does not exist")]);
  });

  test("cannot be sent elsewhere by someone who may not read them", async () => {
    const rules = [{ resources: ["oidc"], verbs: ["list", "readnosecrets", "update"] }];
    await cluster.plant(role("blind", { allow: { rules } }), user("blind", ["blind"]));
    const api = await cluster.apiAs("blind");
    await expect(listed(api, true)).rejects.toMatchObject({ code: "access_denied" });
    const moved = resource("oidc", { client_secret: "<redacted>", issuer_url: `${NOWHERE}/mine` });
    await expect(apply(api, moved)).rejects.toThrow(/cannot change its issuer_url/);
    const file = { name: "f", content: btoa(JSON.stringify(moved)) };
    const body = { file, callback: `${NOWHERE}/callback` };
    await expect(api.request("POST", "/v1/sso/tests", { body })).rejects.toThrow(/cannot change/);
  });

  test("stay through a revert, and do not come back with a removed connector", async () => {
    await revert((await apply(admin, resource("github", { display: "New" }))).change_id);
    expect(cluster.parts.registry.get("github", "x")?.spec).toEqual(
      checkResource(resource("github")).spec,
    );
    const rotation = await apply(admin, resource("github", { client_secret: "new" }));
    expect((await revert(rotation.change_id)).skipped).toMatchObject([{ reason: "secret_only" }]);

    const removal = await admin.request<ChangeOutcome>("DELETE", "/v1/resources/github/x");
    expect((await revert(removal.change_id)).warnings[0]).toContain("without its secrets");
    await cluster.expectRefusal(cluster.begin("github/x"), /without its secrets/);
    await expect(cluster.begin("x")).rejects.toThrow(/several connectors/);
  });
});
