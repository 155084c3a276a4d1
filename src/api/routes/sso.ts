// Single sign-on: the routes that the CLI calls.
import { UserCertificate } from "../../contract/certificates.js";
import { SsoLoginRequest, SsoRedemption, SsoStart } from "../../contract/sso.js";
import { allowedCallback } from "../../identity/sso/addresses.js";
import { provenKey } from "../../pki/certificate-request.js";
import { findConnector } from "../../resources/connectors.js";
import type { ApiContext } from "../context.js";
import { publicRoute, type App } from "../route.js";
import { Attempts } from "../sso/attempts.js";
import { logInVouched } from "../sso/log-in.js";
import { lifetimeOf } from "../times.js";
import { issueUserCertificate } from "../user-certificate.js";
import { ssoBrowserRoutes } from "./sso-browser.js";
import { samlRoutes } from "./sso-saml.js";
import { ssoTestRoutes } from "./sso-tests.js";

export function ssoRoutes(app: App, context: ApiContext): void {
  const attempts = new Attempts(context);
  ssoBrowserRoutes(app, context, attempts);
  samlRoutes(app, context, attempts);
  ssoTestRoutes(app, context, attempts);

  publicRoute(
    app,
    {
      method: "POST",
      path: "/v1/sso/logins",
      summary: "Begin a login through a connector",
      body: SsoLoginRequest,
      response: SsoStart,
    },
    async ({ client, body, request }) => {
      const connector = findConnector(context.registry, body.connector);
      const about = { connector: { kind: connector.kind, name: connector.metadata.name } };
      const next = await attempts.guarded(client, about, () =>
        allowedCallback(connector, body.callback),
      );
      return attempts.begin(client, connector, { for: "cli", next }, { host: request.host });
    },
  );

  publicRoute(
    app,
    {
      method: "POST",
      path: "/v1/sso/logins/certificate",
      summary: "Trade the code that the browser brought for a certificate",
      body: SsoRedemption,
      response: UserCertificate,
    },
    async ({ client, body }) => {
      const publicKey = provenKey(body.csr);
      const wish = { ttl: lifetimeOf(body.ttl), accessRequests: body.access_requests };
      const outcome = await attempts.redeem(client, "cli", body);
      const access = await logInVouched(
        context,
        client,
        await attempts.open(client, outcome),
        wish,
      );
      return issueUserCertificate(context, { ...client, access }, access, publicKey);
    },
  );
}
