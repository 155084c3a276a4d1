import { Type } from "@sinclair/typebox";
import type { FastifyReply } from "fastify";
import { formatAddress } from "../../common/address.js";
import { PosternError } from "../../common/errors.js";
import { Fields, Name } from "../../contract/schema.js";
import { SamlExport } from "../../contract/sso.js";
import { landingPath, returnUrlOf, SAML_LOGOUT_PATH } from "../../identity/sso/addresses.js";
import { samlProviderOf } from "../../identity/sso/load.js";
import { loginRefusal } from "../../identity/sso/provider.js";
import { signingKey } from "../../identity/sso/saml-key.js";
import type { SamlProvider } from "../../identity/sso/saml.js";
import { loginEnded } from "../../identity/web-sessions.js";
import { requireRule } from "../../policy/rules.js";
import { connectorOf } from "../../resources/accounts.js";
import { CALLBACK_PATHS } from "../../resources/kinds/connector-fields.js";
import type { SamlConnector } from "../../resources/kinds/saml.js";
import type { Client } from "../caller.js";
import type { ApiContext } from "../context.js";
import { publicRoute, route, type App } from "../route.js";
import type { Attempts } from "../sso/attempts.js";
import { logInVouched } from "../sso/log-in.js";
import { rawQuery, sendOnward } from "../sso/pages.js";
import { startWebSession } from "./browser-sessions.js";
import { SamlExportQuery } from "./params.js";

const FROM_PROVIDER = { method: "POST", crossSite: true, bodyLimit: 512 * 1024 } as const;

export function samlRoutes(app: App, context: ApiContext, attempts: Attempts): void {
  // In a scope of their own: no other route may read a form, which any site can post.
  void app.register((scope, _, done) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser(
      "application/x-www-form-urlencoded",
      { parseAs: "string" },
      (_, body, parsed) => parsed(null, body),
    );
    assertionRoutes(scope, context, attempts);
    logoutRoutes(scope, context, attempts);
    done();
  });

  route(
    app,
    {
      method: "GET",
      path: "/v1/sso/saml/export",
      summary: "The certificate and the metadata to give a SAML provider",
      query: SamlExportQuery,
      response: SamlExport,
    },
    async ({ caller, query }) => {
      const resource = context.registry.get("saml", query.connector ?? "");
      requireRule(caller.access, "saml", "readnosecrets", { resource });
      const { cert } = await signingKey(context.store, resource);
      return {
        cert,
        metadata: resource && (await (await providerFor(context, resource)).metadata()),
      };
    },
  );
}

function assertionRoutes(app: App, context: ApiContext, attempts: Attempts): void {
  const params = Fields({ connector: Type.Optional(Name) });
  for (const path of [CALLBACK_PATHS.saml, `${CALLBACK_PATHS.saml}/:connector`]) {
    publicRoute(
      app,
      { ...FROM_PROVIDER, path, summary: "Take a SAML provider's answer", params },
      ({ client, request, reply }) =>
        sendOnward(reply, async () => {
          const answer = formOf(reply);
          const state = answer.get("RelayState") ?? "";
          const next = await attempts.answer(client, "saml", state, answer);
          if (next !== undefined) return next;

          const { pathname } = new URL(request.url, "https://postern.invalid");
          const here = context.registry
            .list("saml")
            .filter((each) => new URL(acsOf(context, each)).pathname === pathname);
          const name = here.length === 1 ? here[0]?.metadata.name : undefined;
          const login = await attempts.guarded(client, { connector: { kind: "saml", name } }, () =>
            firstToAccept(
              here.filter(({ spec }) => spec.allow_idp_initiated),
              async (connector) => ({
                connector,
                returnUrl: acsOf(context, connector),
                vouched: await (await providerFor(context, connector)).verify(answer),
              }),
              "this login has expired, or began at the identity provider, which allow_idp_initiated does not allow",
            ),
          );
          await startWebSession(context, await logInVouched(context, client, login), reply);
          return landingPath(state);
        }),
    );
  }
}

function logoutRoutes(app: App, context: ApiContext, attempts: Attempts): void {
  for (const method of ["GET", "POST"] as const) {
    publicRoute(
      app,
      { ...FROM_PROVIDER, method, path: SAML_LOGOUT_PATH, summary: "Take a SAML logout message" },
      ({ client, reply }) => {
        const query = method === "GET" ? rawQuery(reply) : undefined;
        const message = query === undefined ? formOf(reply) : new URLSearchParams(query);
        const step = async (): Promise<string> => {
          // The answer to our own request: the login ended before that was sent.
          if (!message.has("SAMLRequest")) return "/web/login";
          const { connector, name, replyUrl } = await attempts.counted(client, () =>
            firstToAccept(
              context.registry.list("saml").filter(({ spec }) => spec.single_logout_url),
              async (connector) => ({
                connector,
                ...(await (await providerFor(context, connector)).verifyLogout(message, query)),
              }),
              "no connector has single_logout_url",
            ),
          );
          await endLogins(context, client, connector, name);
          return replyUrl;
        };
        return sendOnward(reply, step, "Logout failed");
      },
    );
  }
}

async function endLogins(
  { registry, authorities, webSessions, audit }: ApiContext,
  { peer }: Client,
  { metadata }: SamlConnector,
  name: string,
): Promise<void> {
  const user = registry.get("user", name);
  // A provider has no say over a local user of that name, or over another provider's.
  if (user === undefined || connectorOf(user) !== `saml/${metadata.name}`) return;
  await authorities.revocations.revokeAllOf(name);
  await webSessions.endAllOf(name, loginEnded("you logged out at your identity provider"));
  await audit.log.record({
    event: "user.logout",
    user: name,
    connector_id: metadata.name,
    "addr.remote": formatAddress(peer.remote),
  });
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

function formOf({ request: { body } }: FastifyReply): URLSearchParams {
  return new URLSearchParams(typeof body === "string" ? body : "");
}

function acsOf({ publicAddress }: ApiContext, connector: SamlConnector): string {
  return returnUrlOf(connector, publicAddress);
}

function providerFor(context: ApiContext, connector: SamlConnector): Promise<SamlProvider> {
  return samlProviderOf(connector, acsOf(context, connector), context.store);
}
