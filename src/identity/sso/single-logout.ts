// Remembers each login's session at its SAML provider, so that a logout can end that too.
import type { Identity } from "../../policy/identity.js";
import type { ResourceView } from "../../resources/view.js";
import type { Store } from "../../store/store.js";
import { samlProviderOf } from "./load.js";
import type { SamlSession } from "./provider.js";
import { Tickets } from "./tickets.js";

interface Remembered {
  readonly connector: string;
  readonly returnUrl: string;
  readonly session: SamlSession;
}

const sessionsIn = (store: Store): Tickets<Remembered> => new Tickets(store, "saml_session");
const loginOf = ({ issued, user }: Identity): string => `${issued.getTime()}/${user}`;

export async function rememberSession(
  store: Store,
  identity: Identity,
  remembered: Remembered,
): Promise<void> {
  const lifetime = identity.expires.getTime() - Date.now();
  await sessionsIn(store).issue(remembered, lifetime, loginOf(identity));
}

/** Where a browser ends the provider's session, if the login's connector has `single_logout_url`. */
export async function singleLogoutUrl(
  store: Store,
  view: ResourceView,
  identity: Identity,
): Promise<string | undefined> {
  const known = await sessionsIn(store).take(loginOf(identity));
  const connector = known && view.get("saml", known.connector);
  if (known === undefined || connector?.spec.single_logout_url === undefined) return undefined;
  return (await samlProviderOf(connector, known.returnUrl, store)).logoutRequestUrl(known.session);
}
