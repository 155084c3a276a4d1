import * as client from "openid-client";
import { parseDuration, SECOND } from "../../common/duration.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { quote } from "../../common/suggest.js";
import type { Traits } from "../../resources/expression/scopes.js";
import type { OidcConnector } from "../../resources/kinds/oidc.js";
import { flattenClaims } from "./claims.js";
import { fetchFromProvider, jsonOf, keptAWhile, secureUrl } from "./http.js";
import {
  loginRefusal,
  providerRefusal,
  type Challenge,
  type Departure,
  type Provider,
  type Vouched,
} from "./provider.js";

const CLOCK_SKEW_SECONDS = 60;
/** These are about the token, not the person. */
const PROTOCOL_CLAIMS = /^(aud|azp|exp|iat|nbf|jti|nonce|sid|[acs]t?_hash|aio|rh|uti)$/;
/** How providers say that this client has no use of userinfo, as AD FS does by default. */
const NO_USERINFO = [400, 401, 403, 405];

const discover = keptAWhile(async ({ spec }: OidcConnector) => {
  const bare = (url: unknown): string => String(url).replace(/\/$/, "");
  const address = `${bare(spec.issuer_url)}/.well-known/openid-configuration`;
  const server = (await jsonOf(address, await fetchFromProvider(address))) as client.ServerMetadata;
  if (bare(server.issuer) === bare(spec.issuer_url)) return server;
  throw loginRefusal(
    `the identity provider calls itself ${quote(bare(server.issuer))}, which is not issuer_url`,
    "Ask an administrator to correct issuer_url.",
  );
});

export class OidcProvider implements Provider {
  private readonly spec: OidcConnector["spec"];
  private readonly usesPkce: boolean;
  /** In seconds. */
  private readonly maxAge: number | undefined;

  constructor(
    private readonly connector: OidcConnector,
    private readonly returnUrl: string,
  ) {
    const { pkce_mode, max_age } = (this.spec = connector.spec);
    this.usesPkce = pkce_mode !== "disabled";
    this.maxAge = max_age === undefined ? undefined : Math.floor(parseDuration(max_age) / SECOND);
  }

  async begin({ state, nonce, verifier }: Challenge): Promise<Departure> {
    const server = await discover(this.connector);
    secureUrl(server.authorization_endpoint ?? "");
    const { scope = [], acr_values, prompt = usualPrompt(server) } = this.spec;
    const parameters: Record<string, string> = {
      redirect_uri: this.returnUrl,
      scope: [...new Set(["openid", "email", ...scope])].join(" "),
      state,
      nonce,
    };
    if (this.usesPkce) {
      parameters.code_challenge = await client.calculatePKCECodeChallenge(verifier);
      parameters.code_challenge_method = "S256";
    }
    // Teleport's files say none for no such parameter.
    if (prompt !== "none") parameters.prompt = prompt;
    if (acr_values !== undefined) parameters.acr_values = acr_values;
    if (this.maxAge !== undefined) parameters.max_age = String(this.maxAge);
    return { url: client.buildAuthorizationUrl(this.configure(server), parameters).href };
  }

  async verify(answer: URLSearchParams, { state, nonce, verifier }: Challenge): Promise<Vouched> {
    const error = answer.get("error");
    if (error !== null) throw providerRefusal(error, answer.get("error_description"));

    const config = this.configure(await discover(this.connector));
    const tokens = await client
      .authorizationCodeGrant(config, new URL(`${this.returnUrl}?${answer.toString()}`), {
        expectedState: state,
        expectedNonce: nonce,
        pkceCodeVerifier: this.usesPkce ? verifier : undefined,
        maxAge: this.maxAge,
      })
      .catch(explain);
    // Expecting a nonce makes the library insist on an ID token.
    const token = tokens.claims() as client.IDToken;
    this.requireAcr(token.acr);

    const warnings: string[] = [];
    const info = await userInfo(config, tokens.access_token, token.sub, warnings);
    const claims = await this.withGoogleGroups({ ...traitsOf(info), ...traitsOf(token) });
    return { subject: token.sub, claims, warnings };
  }

  /** A new one for each login, so that the provider's keys are always its current ones. */
  private configure(server: client.ServerMetadata): client.Configuration {
    const { client_id, client_secret, issuer_url } = this.spec;
    const takesBasic =
      server.token_endpoint_auth_methods_supported?.includes("client_secret_basic") ?? true;
    const config = new client.Configuration(
      server,
      client_id,
      { [client.clockTolerance]: CLOCK_SKEW_SECONDS },
      takesBasic ? basicAuthentication(client_secret) : client.ClientSecretPost(client_secret),
    );
    config[client.customFetch] = (url, options) => {
      // The library normalises it, and providers compare it letter by letter, ":443" and all.
      if (options.body instanceof URLSearchParams) options.body.set("redirect_uri", this.returnUrl);
      return fetchFromProvider(url, options);
    };
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- only loopback gets this far
    if (new URL(issuer_url).protocol === "http:") client.allowInsecureRequests(config);
    // Without this, the library takes TLS in place of the ID token's signature.
    client.enableNonRepudiationChecks(config);
    return config;
  }

  private requireAcr(acr: unknown): void {
    const wanted = this.spec.acr_values?.split(/\s+/);
    if (wanted === undefined || wanted.some((each) => each === acr)) return;
    throw loginRefusal(
      `the login does not have the strength that acr_values asks for (${wanted.join(" or ")})`,
      "Log in to your identity provider with a stronger method.",
    );
  }

  private async withGoogleGroups(claims: Traits): Promise<Traits> {
    const [email] = claims.email ?? [];
    if (this.spec.google_service_account === undefined || email === undefined) return claims;
    const { googleGroups } = await import("./google-groups.js");
    return { ...claims, ...flattenClaims([["groups", await googleGroups(this.spec, email)]]) };
  }
}

/** A provider that does not know a prompt may refuse the login. */
function usualPrompt({ prompt_values_supported: known }: client.ServerMetadata): string {
  return Array.isArray(known) && known.includes("select_account") ? "select_account" : "none";
}

/** The library's own also escapes "-", "." and "_", which some providers do not undo. */
function basicAuthentication(secret: string): client.ClientAuth {
  return (_server, { client_id }, _body, headers) => {
    const pair = `${encodeURIComponent(client_id)}:${encodeURIComponent(secret)}`;
    headers.set("authorization", `Basic ${Buffer.from(pair).toString("base64")}`);
  };
}

async function userInfo(
  config: client.Configuration,
  accessToken: string,
  subject: string,
  warnings: string[],
): Promise<object> {
  if (config.serverMetadata().userinfo_endpoint === undefined) return {};
  try {
    return await client.fetchUserInfo(config, accessToken, subject);
  } catch (error) {
    const { status, cause } = error as { status?: number; cause?: { status?: number } };
    const refusedWith = status ?? cause?.status ?? 0;
    if (!NO_USERINFO.includes(refusedWith)) return explain(error);
    warnings.push(`userinfo answered with status ${refusedWith}, so only the ID token was read`);
    return {};
  }
}

function traitsOf(claims: object): Traits {
  return flattenClaims(Object.entries(claims).filter(([name]) => !PROTOCOL_CLAIMS.test(name)));
}

/** Only the words are kept: the library's errors carry tokens. */
function explain(error: unknown): never {
  if (error instanceof client.ResponseBodyError) {
    throw providerRefusal(error.error, error.error_description);
  }
  if (error instanceof client.WWWAuthenticateChallengeError) {
    const { error: code = "invalid_client", error_description } = error.cause[0]?.parameters ?? {};
    throw providerRefusal(code, error_description);
  }
  const { cause } = error as Error;
  if (cause instanceof PosternError) throw cause;
  if (error instanceof PosternError) throw error;
  const status = cause instanceof Response ? ` (status ${cause.status})` : "";
  const reason = messageOf(cause instanceof Error ? cause : error);
  throw loginRefusal(`the identity provider's answer is not valid: ${reason}${status}`);
}
