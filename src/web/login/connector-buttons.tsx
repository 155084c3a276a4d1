import type { VNode } from "preact";
import type { ClusterInfo } from "../../contract/login.js";
import { urlOf } from "../lib/api.js";

/** A link for each connector, the default one first. Each comes back to the page that was asked for. */
export function ConnectorButtons({ cluster }: { cluster?: ClusterInfo }): VNode | null {
  if (!cluster?.connectors.length) return null;
  const links = cluster.connectors
    .map(({ type, name, display }) => ({
      display,
      isDefault: `${type}/${name}` === cluster.default_auth,
      href: urlOf("GET /v1/webapi/sso/login", {
        connector: `${type}/${name}`,
        redirect: location.pathname + location.search,
      }),
    }))
    .sort((a, b) => Number(b.isDefault) - Number(a.isDefault));
  return (
    <div class="connectors">
      {links.map(({ display, isDefault, href }) => (
        <a key={href} class={`button ${isDefault ? "primary" : ""}`} href={href}>
          <span class="cut">Log in with {display}</span>
        </a>
      ))}
      {cluster.local_auth && <small>or with a password</small>}
    </div>
  );
}
