import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { user } from "../../support/resources.js";
import {
  inMinutes,
  newKeyPair,
  startSamlProvider,
  type SamlProvider,
} from "../../support/sso/saml-provider.js";
import type { Step } from "../../support/sso/visitor.js";
import { startSignOnServer, type SignOnServer } from "./logins.js";

const other = await newKeyPair();
const WITH_OTHER_KEY = { privateKey: other.key, signingCert: other.cert };
let cluster: SignOnServer;
let idp: SamlProvider;
let name: string;
let people = 0;

const exported = async (connector?: string) =>
  cluster.api.request("GET", "/v1/sso/saml/export", { query: { connector } });

beforeAll(async () => {
  cluster = await startSignOnServer();
  idp = await startSamlProvider(
    `${cluster.origin}/v1/webapi/saml/acs/corp`,
    (await exported()).cert,
  );
});
beforeEach(async () => {
  name = `person${++people}@example.com`;
  idp.person = {
    name,
    attributes: [
      ["groups", "dba"],
      ["groups", "x", "y"],
    ],
  };
  await cluster.plant(idp.connector());
});
afterAll(() => (idp.stop(), cluster.stop()));

function edited({ url, form }: Step, edit: (xml: string) => string): Step {
  const xml = Buffer.from(form!.SAMLResponse, "base64").toString();
  expect(edit(xml)).not.toBe(xml);
  return { url, form: { ...form, SAMLResponse: Buffer.from(edit(xml)).toString("base64") } };
}
const unsigned = (xml: string) => xml.replace(/<ds:Signature.*?<\/ds:Signature>/gs, "");

describe("logs in", () => {
  test("with every attribute as a trait", async () => {
    expect(await cluster.signOn("corp")).toMatchObject({ user: name, roles: ["access"] });
    expect(cluster.userNamed(name)?.spec.traits).toEqual({ groups: ["dba", "x", "y"] });
    expect(await cluster.lastLogin()).toMatchObject({ code: "T1001I", method: "saml" });
  });

  test("with only the response signed", async () => {
    idp.person.postern = { wantAssertionsSigned: false };
    expect((await cluster.signOn("corp")).user).toBe(name);
  });

  test("by fetched metadata, by none, and by a posted request", async () => {
    const entity_descriptor_url = `${idp.url}/metadata`;
    for (const spec of [
      { entity_descriptor: "", entity_descriptor_url },
      {
        entity_descriptor: "",
        issuer: entity_descriptor_url,
        sso: `${idp.url}/sso`,
        cert: other.cert + idp.keys.cert,
      },
      { preferred_request_binding: "http-post" },
    ]) {
      await cluster.plant(idp.connector(spec));
      expect((await cluster.signOn("corp")).user).toBe(name);
    }
  });

  test("by an encrypted assertion, if the connector has the key", async () => {
    idp.person.provider = { isAssertionEncrypted: true };
    idp.person.postern = { encryptCert: other.cert };
    await cluster.expectRefusal(cluster.signOn("corp"), /no assertion_key_pair/);
    await cluster.plant(
      idp.connector({ assertion_key_pair: { private_key: other.key, cert: other.cert } }),
    );
    expect((await cluster.signOn("corp")).user).toBe(name);
    expect((await exported("corp")).metadata).toContain('use="encryption"');
    Object.assign(idp.person.provider, WITH_OTHER_KEY);
    await cluster.expectRefusal(cluster.signOn("corp"), /fails a check/);
  });

  test("for no longer than the provider's session", async () => {
    idp.person.sessionEnd = inMinutes(30);
    const { expires } = await cluster.signOn("corp");
    expect(Date.parse(expires)).toBeCloseTo(Date.parse(idp.person.sessionEnd), -3);
  });

  test("under the whole name, though a comment splits it", async () => {
    const { answer, deliver } = await cluster.answerTo("corp");
    const split = edited(answer, (xml) => xml.replace("@example", "<!---->@example"));
    expect((await deliver(split)).user).toBe(name);
  });
});

describe("refuses an assertion", () => {
  test.each([
    ["for another audience", { Audience: "https://other.example.com" }, /audience mismatch/],
    ["for another recipient", { SubjectRecipient: "https://other.example.com" }, /Recipient/],
    ["for another destination", { Destination: "https://other.example.com" }, /addressed to/],
    ["from another issuer", { Issuer: "https://other.example.com" }, /issuer/],
    ["that has expired", { ConditionsNotOnOrAfter: inMinutes(-2) }, /expired/],
    [
      "whose confirmation has expired",
      { SubjectConfirmationDataNotOnOrAfter: inMinutes(-2) },
      /confirmation/,
    ],
    ["that is not yet valid", { ConditionsNotBefore: inMinutes(60) }, /not yet valid/],
    ["that is old", { IssueInstant: inMinutes(-20) }, /last 10 minutes/],
    ["that answers another request", { InResponseTo: "_other" }, /InResponseTo/],
    ["that answers no request", { InResponseTo: undefined }, /InResponseTo/],
    ["with a failure as its status", { StatusCode: "urn:x:Responder" }, /refused: Responder/],
    ["with a transient name", { NameIDFormat: "urn:x:transient" }, /transient/],
  ])("%s", async (_, tags, cause) => {
    idp.person.tags = tags;
    await cluster.expectRefusal(cluster.signOn("corp"), cause);
    expect(cluster.userNamed(name)).toBeUndefined();
  });

  test.each<[string, (xml: string) => string, RegExp]>([
    ["with no signature", unsigned, /signature/],
    ["that was changed", (xml) => xml.replace(">x<", ">admins<"), /signature/],
    [
      "beside an unsigned one",
      (xml) => xml.replace(/<saml:Assertion.*<\/saml:Assertion>/s, (one) => unsigned(one) + one),
      /multiple assertions/,
    ],
    ["with a DOCTYPE", (xml) => `<!DOCTYPE a>${xml}`, /DOCTYPE/],
    ["that is cut off", (xml) => xml.slice(0, 100), /not well-formed/],
    [
      "past the limit",
      (xml) => xml.replace("<samlp:Status>", `${"<a/>".repeat(10_000)}$&`),
      /more than 10000/,
    ],
  ])("%s", async (_, edit, cause) => {
    const { answer, deliver } = await cluster.answerTo("corp");
    await cluster.expectRefusal(deliver(edited(answer, edit)), cause);
  });

  test("signed by another key, which it carries", async () => {
    idp.person.provider = WITH_OTHER_KEY;
    await cluster.expectRefusal(cluster.signOn("corp"), /signature/);
  });

  test("with Entra ID's overage marker", async () => {
    idp.person.attributes = [
      ["http://schemas.microsoft.com/claims/groups.link", "https://example.com"],
    ];
    await cluster.expectRefusal(cluster.signOn("corp"), /too many groups/);
  });

  test("that is replayed, into its own login or another", async () => {
    const [first, second] = [await cluster.answerTo("corp"), await cluster.answerTo("corp")];
    await first.deliver(first.answer);
    expect((await cluster.visitor().go(first.answer)).page).toContain("This login has expired");
    const form = { ...first.answer.form, RelayState: second.answer.form!.RelayState };
    await cluster.expectRefusal(second.deliver({ ...first.answer, form }), /InResponseTo/);
  });
});

describe("a login that the provider begins", () => {
  test("is off unless asked for", async () => {
    expect(await cluster.visitor().go(await idp.answer())).toMatchObject({
      status: 403,
      page: expect.stringContaining("allow_idp_initiated"),
    });
    expect(await cluster.lastLogin()).toMatchObject({ code: "T1001W", connector_id: "corp" });
  });

  test("works once, and stays in the web app", async () => {
    await cluster.plant(idp.connector({ allow_idp_initiated: true }));
    const [answer, visitor] = [
      await idp.answer(undefined, "https://example.net/"),
      cluster.visitor(),
    ];
    expect((await visitor.go(answer)).url).toBe(`${cluster.origin}/web/`);
    expect((await visitor.go({ url: `${cluster.origin}/v1/whoami` })).page).toContain(name);
    expect((await cluster.visitor().go(answer)).page).toContain("has been used before");
  });

  test("cannot be made of the answer to a request", async () => {
    await cluster.plant(idp.connector({ allow_idp_initiated: true }));
    const answer = edited(await idp.answer("_1"), (xml) => xml.replace(' InResponseTo="_1"', ""));
    expect((await cluster.visitor().go(answer)).page).toContain("answers a login that has expired");
  });
});

describe("single logout", () => {
  const loggedIn = async () => cluster.clientWith((await cluster.signOn("corp")).cert);
  beforeEach(() => cluster.plant(idp.connector({ single_logout_url: `${idp.url}/slo` })));

  test("ends the provider's session with a signed request, if it is switched on", async () => {
    const { logout_url: url } = await (await loggedIn()).request("POST", "/v1/logout");
    expect((await cluster.visitor().go({ url })).url).toBe(`${cluster.origin}/web/login`);
    expect(idp.loggedOut).toEqual([name]);
    await cluster.plant(idp.connector());
    expect(await (await loggedIn()).request("POST", "/v1/logout")).toBeUndefined();
  });

  test.each(["redirect", "post"])(
    "at the provider ends the logins here, by %s",
    async (binding) => {
      const api = await loggedIn();
      const forged = await cluster.visitor().go(idp.logOut(name, binding, WITH_OTHER_KEY));
      expect(forged.page).toMatch(/not valid.*signature/);
      await api.request("GET", "/v1/whoami");

      const request = idp.logOut(name, binding);
      expect((await cluster.visitor().go(request)).page).toBe("postern confirmed the logout");
      await expect(api.request("GET", "/v1/whoami")).rejects.toThrow(/ended by a logout/);
      expect((await cluster.visitor().go(request)).page).toContain("has been used before");
    },
  );

  test("needs a signature, and leaves a local user alone", async () => {
    await cluster.plant(user(name));
    const api = await cluster.apiAs(name);
    const url = idp.logOut(name).url.replace(/&SigAlg=.*/, "");
    expect((await cluster.visitor().go({ url })).page).toContain("no Signature");
    await cluster.visitor().go(idp.logOut(name));
    expect(await api.request("GET", "/v1/whoami")).toMatchObject({ user: name });
  });
});
