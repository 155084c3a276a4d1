import type { RecordedTransaction } from "../../audit/outbox.js";
import { PosternError } from "../../common/errors.js";
import { landingPath, returnUrlOf } from "../../identity/sso/addresses.js";
import { samlProviderOf } from "../../identity/sso/load.js";
import { loginRefusal } from "../../identity/sso/provider.js";
import { signingKey } from "../../identity/sso/saml-key.js";
import type { SamlProvider } from "../../identity/sso/saml.js";
import { loginEnded } from "../../identity/web-sessions.js";
import { requireRule } from "../../policy/rules.js";
import { connectorOf, personId } from "../../resources/accounts.js";
import type { SamlConnector } from "../../resources/kinds/saml.js";
import type { Action, Needs } from "../action.js";
import { remoteOf, type Client } from "../caller.js";
import { answerAttempt, counted, guarded } from "./attempts.js";
import { logInVouched, type Onward, type Vouching } from "./logins.js";

export const exportSaml: Action<
  "GET /v1/sso/saml/export",
  "registry" | "store" | "publicAddress"
> = async (parts, { access }, { connector = "" }) => {
  const resource = parts.registry.get("saml", connector);
  requireRule(access, "saml", "readnosecrets", { resource });
  const { cert } = await signingKey(parts.store, resource);
  return { cert, metadata: resource && (await (await providerFor(parts, resource)).metadata()) };
};

/** `path` is where it was posted, which names the connector of a login that began at the provider. */
export async function takeAssertion(
  parts: Needs<Vouching | "webSessions">,
  client: Client,
  answer: URLSearchParams,
  path: string,
): Promise<Onward> {
  const state = answer.get("RelayState") ?? "";
  const next = await answerAttempt(parts, client, "saml", state, answer);
  if (next !== undefined) return { to: next };

  const here = parts.registry
    .list("saml")
    .filter((each) => new URL(acsOf(parts, each)).pathname === path);
  const name = here.length === 1 ? here[0]?.metadata.name : undefined;
  const vouched = await guarded(parts, client, { connector: { kind: "saml", name } }, () =>
    firstToAccept(
      here.filter(({ spec }) => spec.allow_idp_initiated),
      async (connector) => ({
        connector,
        returnUrl: acsOf(parts, connector),
        vouched: await (await providerFor(parts, connector)).verify(answer),
      }),
      "this login has expired, or began at the identity provider, which allow_idp_initiated does not allow",
    ),
  );
  const { identity } = await logInVouched(parts, client, vouched);
  return { to: landingPath(state), login: await parts.webSessions.create(identity) };
}

/** `query` is the message as it was sent, if it came in the address: its signature covers that. */
export async function takeLogout(
  parts: Needs<Vouching | "webSessions" | "authorities">,
  client: Client,
  message: URLSearchParams,
  query?: string,
): Promise<Onward> {
  const { registry, outbox, authorities, webSessions } = parts;
  // The answer to our own request: the login ended before that was sent.
  if (!message.has("SAMLRequest")) return { to: "/web/login" };
  const { connector_id, name, replyUrl } = await counted(parts, client, () =>
    firstToAccept(
      registry.list("saml").filter(({ spec }) => spec.single_logout_url),
      async (connector) => ({
        connector_id: connector.metadata.name,
        ...(await (await providerFor(parts, connector)).verifyLogout(message, query)),
      }),
      "no connector has single_logout_url",
    ),
  );
  const end = (transaction: RecordedTransaction): void => {
    const user = registry.get("user", name);
    // A provider has no say over a local user of that name, or over another provider's.
    if (user === undefined || connectorOf(user) !== `saml/${connector_id}`) return;
    const reason = "you logged out at your identity provider";
    authorities.revocations.revokeAllOf(transaction, name, reason);
    webSessions.endAllOf(transaction, name, loginEnded(reason));
    transaction.record({
      event: "user.logout",
      user: name,
      user_id: personId(user),
      connector_id,
      ...remoteOf(client),
    });
  };
  await outbox.transact(end, { despiteLog: true });
  return { to: replyUrl };
}

/** A message that answers no request of ours does not say which connector it is for. */
async function firstToAccept<T>(
  connectors: readonly SamlConnector[],
  verify: (connector: SamlConnector) => Promise<T>,
  ifNone: string,
): Promise<T> {
  let refusal: PosternError | undefined;
  for (const connector of connectors) {
    try {
      return await verify(connector);
    } catch (error) {
      if (!(error instanceof PosternError)) throw error;
      refusal ??= error;
    }
  }
  throw refusal ?? loginRefusal(ifNone, "Start at postern's login page.");
}

function acsOf({ publicAddress }: Needs<"publicAddress">, connector: SamlConnector): string {
  return returnUrlOf(connector, publicAddress);
}

function providerFor(
  parts: Needs<"store" | "publicAddress">,
  connector: SamlConnector,
): Promise<SamlProvider> {
  return samlProviderOf(connector, acsOf(parts, connector), parts.store);
}
