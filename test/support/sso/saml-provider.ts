import { randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import samlify from "samlify";
import { formPage } from "../../../src/contract/plain-page.js";
import { generateKeyPair } from "../../../src/pki/keys.js";
import { selfSigned } from "../../../src/pki/x509.js";
import { serve, type Step } from "./visitor.js";

const { IdentityProvider, ServiceProvider, SamlLib, Constants } = samlify;
const { post, redirect } = Constants.namespace.binding;
samlify.setSchemaValidator({ validate: async () => "not checked" });

export const newKeyPair = async () => selfSigned((await generateKeyPair()).privateKey, "test");
export const inMinutes = (count: number) => new Date(Date.now() + count * 60_000).toISOString();

export interface Assertion {
  name: string;
  attributes: [name: string, ...values: string[]][];
  /** Values for samlify's template of a response. */
  tags?: Record<string, string | undefined>;
  sessionEnd?: string;
  /** Settings of the provider, and of postern as the provider knows it. */
  provider?: object;
  postern?: object;
}

export type SamlProvider = Awaited<ReturnType<typeof startSamlProvider>>;

/** samlify as a provider, where whoever visits is `person`. It insists on signed requests. */
export async function startSamlProvider(acs: string, signingCert: string) {
  const keys = await newKeyPair();
  const server = await serve(async (request, response) => {
    const { pathname, search, searchParams } = new URL(request.url!, server.url);
    const query = Object.fromEntries(searchParams);
    const signed = { query, octetString: search.slice(1).replace(/&Signature=[^&]*/, "") };
    try {
      if (pathname === "/metadata") return response.end(idp().getMetadata());
      if (pathname === "/slo" && query.SAMLResponse) {
        await idp().parseLogoutResponse(sp(), "redirect", signed);
        return response.end("postern confirmed the logout");
      }
      if (pathname === "/slo") {
        const parsed = await idp().parseLogoutRequest(sp(), "redirect", signed);
        control.loggedOut.push(parsed.extract.nameID);
        const { context } = idp().createLogoutResponse(sp(), parsed, "redirect");
        return response.writeHead(302, { location: context }).end();
      }
      if (pathname !== "/sso") return response.writeHead(204).end();
      const body = Object.fromEntries(new URLSearchParams(await text(request)));
      const { extract } = await (request.method === "POST"
        ? idp().parseLoginRequest(sp(), "post", { body })
        : idp().parseLoginRequest(sp(), "redirect", signed));
      const { form } = await control.answer(
        extract.request.id,
        query.RelayState ?? body.RelayState,
      );
      response.setHeader("content-type", "text/html").end(formPage(acs, form!));
    } catch (error) {
      response.writeHead(400).end(String(error));
    }
  });
  const entityID = `${server.url}/metadata`;
  const idp = (settings = {}) =>
    IdentityProvider({
      entityID,
      privateKey: keys.key,
      signingCert: keys.cert,
      wantAuthnRequestsSigned: true,
      wantLogoutRequestSigned: true,
      wantLogoutResponseSigned: true,
      nameIDFormat: [Constants.namespace.format.emailAddress],
      singleSignOnService: [redirect, post].map((Binding) => ({
        Binding,
        Location: `${server.url}/sso`,
      })),
      singleLogoutService: [{ Binding: redirect, Location: `${server.url}/slo` }],
      ...settings,
    });
  const sp = (settings = {}) =>
    ServiceProvider({
      entityID: acs,
      signingCert,
      authnRequestsSigned: true,
      wantAssertionsSigned: true,
      wantLogoutRequestSigned: true,
      assertionConsumerService: [{ Binding: post, Location: acs }],
      singleLogoutService: [redirect, post].map((Binding) => ({
        Binding,
        Location: new URL("/v1/webapi/saml/slo", acs).href,
      })),
      ...settings,
    });

  const control = {
    ...server,
    keys,
    metadata: idp().getMetadata(),
    person: { name: "", attributes: [] } as Assertion,
    loggedOut: [] as string[],
    /** The form that takes `person` to postern. With no request, the provider begins the login. */
    async answer(requestId?: string, RelayState = ""): Promise<Step> {
      const { person } = control;
      const { context } = await idp(person.provider).createLoginResponse(
        sp(person.postern),
        {},
        "post",
        {},
        () => ({
          id: "",
          context: responseXml(person, { acs, entityID, requestId }),
        }),
      );
      return { url: acs, form: { SAMLResponse: context, RelayState } };
    },
    logOut(name: string, binding = "redirect", settings = {}): Step {
      const made = idp(settings).createLogoutRequest(sp(), binding, {
        logoutNameID: name,
        sessionIndex: "1",
      });
      if (binding === "redirect") return { url: made.context };
      return { url: made.entityEndpoint, form: { SAMLRequest: made.context } };
    },
    connector: (spec: object = {}, name = "corp") => ({
      kind: "saml",
      version: "v2",
      metadata: { name },
      spec: {
        acs,
        entity_descriptor: control.metadata,
        attributes_to_roles: [{ name: "groups", value: "dba", roles: ["access"] }],
        ...spec,
      },
    }),
  };
  return control;
}

function responseXml(
  { name, attributes, tags, sessionEnd }: Assertion,
  { acs, entityID, requestId }: Record<string, string | undefined>,
): string {
  const listed = attributes.map(([key, ...values]) => {
    const items = values.map((value) => `<saml:AttributeValue>${value}</saml:AttributeValue>`);
    return `<saml:Attribute Name="${key}">${items.join("")}</saml:Attribute>`;
  });
  const end = sessionEnd ? ` SessionNotOnOrAfter="${sessionEnd}"` : "";
  const template = SamlLib.defaultLoginResponseTemplate.context
    .replace(
      "{AuthnStatement}",
      `<saml:AuthnStatement AuthnInstant="{IssueInstant}" SessionIndex="1"${end}/>`,
    )
    .replace(
      "{AttributeStatement}",
      `<saml:AttributeStatement>${listed.join("")}</saml:AttributeStatement>`,
    );
  return SamlLib.replaceTagsByValue(template, {
    ID: `_${randomUUID()}`,
    AssertionID: `_${randomUUID()}`,
    Destination: acs,
    Audience: acs,
    SubjectRecipient: acs,
    Issuer: entityID,
    IssueInstant: inMinutes(0),
    StatusCode: Constants.StatusCode.Success,
    ConditionsNotBefore: inMinutes(0),
    ConditionsNotOnOrAfter: inMinutes(5),
    SubjectConfirmationDataNotOnOrAfter: inMinutes(5),
    NameIDFormat: Constants.namespace.format.emailAddress,
    NameID: name,
    InResponseTo: requestId,
    ...tags,
  });
}
