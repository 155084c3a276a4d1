import { decodeText } from "../../common/text-file.js";
import { certificatesIn, type SamlConnector } from "../../resources/kinds/saml.js";
import { fetchFromProvider, keptAWhile, secureUrl, unexpectedAnswer } from "./http.js";
import { loginRefusal } from "./provider.js";
import { attribute, descend, parseXml, textOf, type XmlElement } from "./xml.js";

const BINDING = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-";
const MAX_PARTS = 100_000;
const HINT = "Ask an administrator to check the connector's entity descriptor.";

export interface IdentityProvider {
  readonly issuer: string;
  /** In PEM. Several while the provider changes its key. */
  readonly certs: string[];
  readonly loginUrl: string;
  readonly postsRequest: boolean;
}

/** What the connector says of its provider. `issuer`, `sso` and `cert` override the descriptor. */
export const identityProviderOf = keptAWhile(
  async ({ spec }: SamlConnector): Promise<IdentityProvider> => {
    const xml = spec.entity_descriptor_url
      ? await download(spec.entity_descriptor_url)
      : spec.entity_descriptor;
    const entity = xml === undefined ? undefined : entityIn(xml, spec.issuer);
    const [role] = descend(entity, "IDPSSODescriptor");

    const [redirect, post] = ["Redirect", "POST"].map((binding) => {
      const services = descend(role, "SingleSignOnService");
      const service = services.find((each) => attribute(each, "Binding") === BINDING + binding);
      return attribute(service, "Location");
    });
    const mustPost = spec.provider === "ping" || (redirect === undefined && post !== undefined);
    const binding = spec.preferred_request_binding ?? (mustPost ? "http-post" : "http-redirect");
    const postsRequest = binding === "http-post";
    const loginUrl = spec.sso ?? (postsRequest ? (post ?? redirect) : (redirect ?? post));

    const issuer = spec.issuer ?? attribute(entity, "entityID");
    const certs = (spec.cert === undefined ? signingCertificates(role) : [spec.cert])
      .flatMap(certificatesIn)
      .map(String);
    if (issuer !== undefined && loginUrl !== undefined && certs.length > 0) {
      secureUrl(loginUrl);
      return { issuer, certs, loginUrl, postsRequest };
    }
    const lacking = certs.length === 0 ? "signing certificate" : "entityID or SingleSignOnService";
    throw loginRefusal(`the entity descriptor has no ${lacking}`, HINT);
  },
);

async function download(address: string): Promise<string> {
  const response = await fetchFromProvider(address);
  if (!response.ok) throw unexpectedAnswer(address, `status ${response.status}`);
  return decodeText(new Uint8Array(await response.arrayBuffer()));
}

function entityIn(xml: string, issuer: string | undefined): XmlElement {
  const root = parseXml(xml, "the entity descriptor", MAX_PARTS);
  const providers = [root, ...descend(root, "EntityDescriptor")].filter(
    (entity) => descend(entity, "IDPSSODescriptor").length > 0,
  );
  const chosen =
    providers.length === 1
      ? providers[0]
      : providers.find((entity) => attribute(entity, "entityID") === issuer);
  if (chosen !== undefined) return chosen;
  const cause = `the entity descriptor has ${providers.length} identity providers`;
  throw loginRefusal(
    providers.length > 1 ? `${cause}, and issuer names none of them` : cause,
    HINT,
  );
}

function signingCertificates(role: XmlElement | undefined): string[] {
  return descend(role, "KeyDescriptor")
    .filter((key) => attribute(key, "use") !== "encryption")
    .flatMap((key) => descend(key, "KeyInfo", "X509Data", "X509Certificate").slice(0, 1))
    .map(textOf);
}
