import { requestFor } from "../../contract/request.js";
import type { Input } from "../../contract/routes.js";
import type { SsoProof } from "../../contract/sso.js";
import {
  allowedCallback,
  isAtHost,
  landingPath,
  returnUrlOf,
} from "../../identity/sso/addresses.js";
import type { Departure } from "../../identity/sso/provider.js";
import { rememberSession } from "../../identity/sso/single-logout.js";
import { renewTemporaryUser, type SsoWish } from "../../identity/sso/temporary-users.js";
import { judge, type Findings } from "../../identity/sso/verdict.js";
import { provenKey } from "../../pki/certificate-request.js";
import type { Access } from "../../policy/access.js";
import { findConnector } from "../../resources/connectors.js";
import type { Action, Needs } from "../action.js";
import { remoteOf, type Client, type LoginAttempt } from "../caller.js";
import { issueUserCertificate, type Issuing } from "../certificates.js";
import type { WebLogin } from "../logins/web-sessions.js";
import { changeOrRefuse } from "../refuse.js";
import { lifetimeOf } from "../times.js";
import {
  answerAttempt,
  beginAttempt,
  guarded,
  loginOver,
  redeemAttempt,
  signOnAttempt,
  vouchedIn,
  type SigningOn,
  type VouchedLogin,
} from "./attempts.js";

export type Vouching = SigningOn | "outbox";

/** Where a browser goes next, and the login that it takes along. */
export interface Onward {
  readonly to: string | Departure;
  readonly login?: WebLogin;
}

export const beginCliSignOn: Action<"POST /v1/sso/logins", SigningOn> = async (
  parts,
  client,
  input,
) => {
  const connector = findConnector(parts.registry, input.connector);
  const about = { connector: { kind: connector.kind, name: connector.metadata.name } };
  const next = await guarded(parts, client, about, () =>
    allowedCallback(connector, input.callback),
  );
  return beginAttempt(parts, client, connector, { for: "cli", next });
};

export const finishCliSignOn: Action<
  "POST /v1/sso/logins/certificate",
  Vouching | Issuing
> = async (parts, client, input) => {
  const publicKey = provenKey(input.csr);
  const wish = { ttl: lifetimeOf(input.ttl), accessRequests: input.access_requests };
  const outcome = await redeemAttempt(parts, client, "cli", input);
  const access = await logInVouched(parts, client, await vouchedIn(parts, client, outcome), wish);
  return issueUserCertificate(parts, { ...client, access }, access, publicKey);
};

/** `giveSecret` ties the login to the browser. */
export async function beginWebSignOn(
  parts: Needs<SigningOn>,
  client: Client,
  input: Input<"GET /v1/webapi/sso/login">,
  giveSecret: () => string,
): Promise<Onward> {
  const connector = findConnector(parts.registry, input.connector);
  const landing = landingPath(input.redirect);
  const returnUrl = returnUrlOf(connector, parts.publicAddress, client.host);
  // The cookie must be set under the name that the provider sends the browser back to.
  if (!isAtHost(returnUrl, client.host) && !input.moved) {
    const again = { connector: input.connector, redirect: landing, moved: true };
    return { to: new URL(requestFor("GET /v1/webapi/sso/login", again).url, returnUrl).href };
  }
  const next = requestFor("GET /v1/webapi/sso/finish").url;
  return {
    to: await beginAttempt(parts, client, connector, { for: "web", next, landing }, giveSecret()),
  };
}

export async function takeAnswer(
  parts: Needs<SigningOn>,
  client: Client,
  kind: "oidc" | "github",
  answer: URLSearchParams,
): Promise<Onward> {
  const next = await answerAttempt(parts, client, kind, answer.get("state") ?? "", answer);
  if (next !== undefined) return { to: next };
  return guarded(parts, client, { connector: { kind } }, () => Promise.reject(loginOver()));
}

export async function finishWebSignOn(
  parts: Needs<Vouching | "webSessions">,
  client: Client,
  proof: SsoProof,
): Promise<Onward> {
  const outcome = await redeemAttempt(parts, client, "web", proof);
  const { identity } = await logInVouched(parts, client, await vouchedIn(parts, client, outcome));
  return { to: outcome.purpose.landing, login: await parts.webSessions.create(identity) };
}

/** The one way in for someone whom a provider has vouched for, for the CLI and the web app alike. */
export async function logInVouched(
  parts: Needs<Vouching>,
  client: Client,
  { connector, returnUrl, vouched }: VouchedLogin,
  { ttl, accessRequests }: Pick<SsoWish, "ttl" | "accessRequests"> = {},
): Promise<Access> {
  const { registry, store } = parts;
  const id = { kind: connector.kind, name: connector.metadata.name };
  const actor = { user: "system", user_kind: 3, ...remoteOf(client) };
  const wish = {
    ttl,
    accessRequests,
    clientIp: client.peer.remote.host,
    sessionEnd: vouched.sessionEnd,
  };
  const findings: Findings = { warnings: [] };
  const attempt = (): LoginAttempt => signOnAttempt(client, id, findings);
  const access = await changeOrRefuse(parts, attempt, async (transaction) => {
    const person = judge(registry, connector, vouched, findings);
    const login = await renewTemporaryUser(
      transaction,
      { registry, store, actor },
      connector,
      person,
      wish,
    );
    transaction.record({ ...attempt(), user_id: login.personId, success: true });
    return login;
  });
  const session = vouched.samlSession;
  if (session)
    await rememberSession(store, access.identity, { connector: id.name, returnUrl, session });
  return access;
}
