import { PosternError } from "../../common/errors.js";
import type { Connector } from "../../resources/connectors.js";
import { formatId, idOf } from "../../resources/kinds.js";
import type { SamlConnector } from "../../resources/kinds/saml.js";
import { REDACTED } from "../../resources/schema/fields.js";
import { secretsOf } from "../../resources/secrets.js";
import type { Store } from "../../store/store.js";
import type { Provider } from "./provider.js";
import type { SamlProvider } from "./saml.js";

/** `returnUrl` is where the provider sends the browser back to. Each library loads at first use. */
export async function providerOf(
  connector: Connector,
  returnUrl: string,
  store: Store,
): Promise<Provider> {
  if (connector.kind === "saml") return samlProviderOf(connector, returnUrl, store);
  requireSecrets(connector);
  return connector.kind === "oidc"
    ? new (await import("./oidc.js")).OidcProvider(connector, returnUrl)
    : new (await import("./github.js")).GithubProvider(connector, returnUrl);
}

export async function samlProviderOf(
  connector: SamlConnector,
  acs: string,
  store: Store,
): Promise<SamlProvider> {
  requireSecrets(connector);
  return new (await import("./saml.js")).SamlProvider(connector, acs, store);
}

function requireSecrets(connector: Connector): void {
  if (![...secretsOf(connector).values()].includes(REDACTED)) return;
  const id = formatId(idOf(connector));
  const hint = `Ask an administrator to set them with: postern edit ${id}`;
  throw new PosternError("conflict", `${id} was restored without its secrets`, hint);
}
