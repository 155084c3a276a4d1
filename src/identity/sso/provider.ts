import { PosternError } from "../../common/errors.js";
import type { Traits } from "../../resources/expression/scopes.js";

/** What ties a provider's answer to the one login that asked for it. */
export interface Challenge {
  readonly state: string;
  readonly nonce: string;
  /** For PKCE. */
  readonly verifier: string;
}

/** Where the browser goes: by a redirect, or by posting `form`. */
export interface Departure {
  readonly url: string;
  readonly form?: Record<string, string>;
}

/** What a provider was verified to have said. Whether that lets anyone in is judged later. */
export interface Vouched {
  /** The provider's own lasting identifier of the person. */
  readonly subject: string;
  readonly claims: Traits;
  /** Left out by OIDC, where a claim holds it. */
  readonly name?: string;
  readonly teams?: readonly { organization: string; slug: string }[];
  /** When the provider wants the login to end, in milliseconds. */
  readonly sessionEnd?: number;
  readonly samlSession?: SamlSession;
  readonly warnings?: readonly string[];
}

/** What a logout request must repeat. */
export interface SamlSession {
  readonly nameID: string;
  readonly nameIDFormat: string;
  readonly nameQualifier?: string;
  readonly spNameQualifier?: string;
  readonly sessionIndex?: string;
}

export interface Provider {
  begin(challenge: Challenge): Promise<Departure>;
  /** Throws unless the answer is the provider's, and is to this challenge. */
  verify(answer: URLSearchParams, challenge: Challenge): Promise<Vouched>;
}

const ASK_ADMINISTRATOR =
  "Try again. If it persists, an administrator can find the cause with `postern sso test`.";

export function loginRefusal(cause: string, hint = ASK_ADMINISTRATOR): PosternError {
  return new PosternError("access_denied", cause.slice(0, 1000), hint);
}

/** An OAuth error, from a redirect's query or a token endpoint's body. */
export function providerRefusal(code: string, description: unknown): PosternError {
  const detail = typeof description === "string" ? ` (${description.slice(0, 300)})` : "";
  const isSecretWrong = /^(invalid_client|incorrect_client_credentials)$/.test(code);
  return loginRefusal(
    `the identity provider refused: ${code.slice(0, 100)}${detail}`,
    isSecretWrong ? "Ask an administrator to check client_id and client_secret." : undefined,
  );
}
