import { inflateRawSync } from "node:zlib";
import {
  generateServiceProviderMetadata,
  SAML,
  ValidateInResponseTo,
  type CacheProvider,
  type Profile,
  type SamlConfig,
} from "@node-saml/node-saml";
import { codeOf, messageOf } from "../../common/errors.js";
import type { SamlConnector } from "../../resources/kinds/saml.js";
import type { Store } from "../../store/store.js";
import { digestOf } from "../tokens.js";
import { SAML_LOGOUT_PATH } from "./addresses.js";
import {
  loginRefusal,
  providerRefusal,
  type Challenge,
  type Departure,
  type Provider,
  type SamlSession,
  type Vouched,
} from "./provider.js";
import {
  answersARequest,
  CLOCK_SKEW,
  readAssertion,
  requireDestination,
  requireRecent,
  requireRecipient,
} from "./saml-assertion.js";
import { keyPairOf, signingKey } from "./saml-key.js";
import { identityProviderOf } from "./saml-metadata.js";
import { attribute, descend, parseXml, textOf, type XmlElement } from "./xml.js";

const SEEN_MESSAGES = "saml_seen";
const SUCCESS = "urn:oasis:names:tc:SAML:2.0:status:Success";
const MAX_LOGOUT_BYTES = 64 * 1024;

/** A provider's signed word that someone has logged out there. */
export interface LogoutNotice {
  readonly name: string;
  /** Takes the browser back to the provider with the answer. */
  readonly replyUrl: string;
}

export class SamlProvider implements Provider {
  private readonly spec: SamlConnector["spec"];
  private readonly logoutUrl: string;

  constructor(
    private readonly connector: SamlConnector,
    private readonly acs: string,
    private readonly store: Store,
  ) {
    this.spec = connector.spec;
    this.logoutUrl = new URL(SAML_LOGOUT_PATH, acs).href;
  }

  async begin(challenge: Challenge): Promise<Departure> {
    const { loginUrl, postsRequest } = await identityProviderOf(this.connector);
    const saml = await this.library({
      generateUniqueId: () => requestIdOf(challenge),
      skipRequestCompression: postsRequest,
    });
    if (!postsRequest) return { url: await saml.getAuthorizeUrlAsync(challenge.state, {}) };
    const form = await saml.getAuthorizeMessageAsync(challenge.state, {});
    return { url: loginUrl, form: form as Record<string, string> };
  }

  /** With no challenge, the login is one that the provider began. */
  async verify(answer: URLSearchParams, challenge?: Challenge): Promise<Vouched> {
    const SAMLResponse = answer.get("SAMLResponse") ?? "";
    const response = parseXml(Buffer.from(SAMLResponse, "base64").toString(), "the SAML response");
    const isEncrypted = descend(response, "EncryptedAssertion").length > 0;
    requireSuccess(response);
    requireDestination(response, this.acs);
    if (isEncrypted && this.spec.assertion_key_pair === undefined) {
      throw loginRefusal("the assertion is encrypted, and the connector has no assertion_key_pair");
    }

    const saml = await this.library(challenge && expecting(requestIdOf(challenge)));
    const { profile } = await saml
      .validatePostResponseAsync({ SAMLResponse })
      .catch((error: unknown) => {
        // Telling one failure from another would let a sender decrypt by trial.
        const cause = isEncrypted ? "it cannot be decrypted, or fails a check" : messageOf(error);
        throw loginRefusal(`the assertion is not valid: ${cause}`);
      });
    // From here on, only what the signature covers is read.
    const assertion = parseXml(profile?.getAssertionXml?.() ?? "", "the assertion");
    if (!challenge && (answersARequest(assertion) || attribute(response, "InResponseTo"))) {
      throw loginRefusal(
        "the assertion answers a login that has expired or is over",
        "Start again.",
      );
    }
    requireRecipient(assertion, this.acs);
    await this.requireFirstUse(assertion);
    return readAssertion(assertion);
  }

  async logoutRequestUrl(session: SamlSession): Promise<string> {
    return (await this.library()).getLogoutUrlAsync({ ...session, issuer: "" }, "", {});
  }

  /** `query` is the request's own text if it came by a redirect, as the signature covers that. */
  async verifyLogout(message: URLSearchParams, query?: string): Promise<LogoutNotice> {
    const SAMLRequest = message.get("SAMLRequest") ?? "";
    const saml = await this.library();
    let request: XmlElement;
    let profile: Profile | null;
    try {
      const bytes = Buffer.from(SAMLRequest, "base64");
      const xml = query ? inflateRawSync(bytes, { maxOutputLength: MAX_LOGOUT_BYTES }) : bytes;
      request = parseXml(xml.toString(), "it");
      ({ profile } = await (query
        ? saml.validateRedirectAsync(query)
        : saml.validatePostRequestAsync({ SAMLRequest })));
    } catch (error) {
      throw loginRefusal(`the logout request is not valid: ${messageOf(error)}`);
    }
    if (profile?.issuer !== (await identityProviderOf(this.connector)).issuer) {
      throw loginRefusal("the logout request is not from the connector's provider");
    }
    requireDestination(request, this.logoutUrl);
    await this.requireFirstUse(request);
    const relayState = message.get("RelayState") ?? "";
    const replyUrl = await saml.getLogoutResponseUrlAsync(profile, relayState, {}, true);
    return { name: profile.nameID.trim(), replyUrl };
  }

  /** postern's own entity descriptor, for a provider to import. */
  async metadata(): Promise<string> {
    const { cert, key } = await signingKey(this.store, this.connector);
    const { assertion_key_pair: pair, single_logout_url } = this.spec;
    return generateServiceProviderMetadata({
      ...this.ownOptions(key),
      publicCerts: cert,
      decryptionCert: pair && keyPairOf(pair).cert,
      logoutCallbackUrl: single_logout_url && this.logoutUrl,
      wantAssertionsSigned: true,
    });
  }

  private ownOptions(privateKey: string): Omit<SamlConfig, "idpCert"> {
    const { service_provider_issuer, assertion_key_pair: pair } = this.spec;
    return {
      callbackUrl: this.acs,
      issuer: service_provider_issuer ?? this.acs,
      privateKey,
      decryptionPvk: pair && keyPairOf(pair).key,
      signatureAlgorithm: "sha256",
      digestAlgorithm: "sha256",
      identifierFormat: null,
    };
  }

  private async library(options: Partial<SamlConfig> = {}): Promise<SAML> {
    const provider = await identityProviderOf(this.connector);
    const own = this.ownOptions((await signingKey(this.store, this.connector)).key);
    return new SAML({
      ...own,
      audience: this.spec.audience ?? own.issuer,
      idpIssuer: provider.issuer,
      idpCert: provider.certs,
      entryPoint: provider.loginUrl,
      logoutUrl: this.spec.single_logout_url,
      // The library still demands a signature on one of the two, and providers differ on which.
      wantAssertionsSigned: false,
      wantAuthnResponseSigned: false,
      acceptedClockSkewMs: CLOCK_SKEW,
      forceAuthn: this.spec.force_authn === "yes",
      // Asking for a password would shut out people who log in with a passkey.
      disableRequestedAuthnContext: true,
      ...options,
    });
  }

  private async requireFirstUse(message: XmlElement): Promise<void> {
    const expires = new Date(requireRecent(message) + CLOCK_SKEW);
    const names = [textOf(descend(message, "Issuer")[0]), attribute(message, "ID")];
    const key = digestOf(JSON.stringify(names));
    try {
      const seen = { collection: SEEN_MESSAGES, key, value: true, expires, ifRevision: null };
      await this.store.commit([seen]);
    } catch (error) {
      if (codeOf(error) !== "conflict") throw error;
      throw loginRefusal("this SAML message has been used before", "Start again.");
    }
  }
}

/** An XML ID cannot start with a digit. */
function requestIdOf({ nonce }: Challenge): string {
  return `_${nonce}`;
}

/** The library knows of this one request, which the caller has already taken from the store. */
function expecting(requestId: string): Partial<SamlConfig> {
  const find = (id: string | null): Promise<string | null> =>
    Promise.resolve(id === requestId ? new Date().toISOString() : null);
  const cacheProvider: CacheProvider = {
    getAsync: find,
    removeAsync: find,
    saveAsync: () => Promise.resolve(null),
  };
  return { validateInResponseTo: ValidateInResponseTo.always, cacheProvider };
}

function requireSuccess(response: XmlElement): void {
  const [status] = descend(response, "Status", "StatusCode");
  if (attribute(status, "Value") === SUCCESS) return;
  const code = attribute(descend(status, "StatusCode")[0] ?? status, "Value") ?? "no status";
  const message = textOf(descend(response, "Status", "StatusMessage")[0]);
  throw providerRefusal(code.replace(/.*:/s, ""), message || undefined);
}
