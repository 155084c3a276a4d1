// Where a login may send a browser.
import { BlockList, isIP } from "node:net";
import { PosternError } from "../../common/errors.js";
import { isLoopbackUrl } from "../../common/ip.js";
import type { Connector } from "../../resources/connectors.js";
import { compileWhole } from "../../resources/expression/pattern.js";
import { CALLBACK_PATHS } from "../../resources/kinds/connector-fields.js";

export const SAML_LOGOUT_PATH = "/v1/webapi/saml/slo";
const WEB_APP = "/web/";

/**
 * Where the provider sends the browser back to. A request's `host` only chooses among the addresses
 * that the connector lists: behind a load balancer, it may be one that no browser reaches.
 */
export function returnUrlOf(connector: Connector, publicAddress: string, host?: string): string {
  const written = connector.kind === "saml" ? connector.spec.acs : connector.spec.redirect_url;
  const listed = [written ?? []].flat();
  return (
    listed.find((url) => isAtHost(url, host)) ??
    listed[0] ??
    new URL(CALLBACK_PATHS[connector.kind], `https://${publicAddress}`).href
  );
}

export function isAtHost(url: string, host: string | undefined): boolean {
  return new URL(url).host === host?.toLowerCase().replace(/:443$/, "");
}

/** The page of the web app to show after a login. Anything else gives its first page. */
export function landingPath(wanted: string | undefined): string {
  const base = "https://postern.invalid";
  const url = wanted && URL.canParse(wanted, base) ? new URL(wanted, base) : undefined;
  const isOurs = url?.origin === base && url.pathname.startsWith(WEB_APP);
  return isOurs ? url.pathname + url.search : WEB_APP;
}

/** Whoever listens at a CLI's callback gets the login, so by default it is the browser's own host. */
export function allowedCallback(connector: Connector, callback: string): string {
  const url = URL.canParse(callback) ? new URL(callback) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/callback`) {
    const hint = "Write it like http://127.0.0.1:1234/callback.";
    throw new PosternError("invalid_input", "the callback is not a CLI's address", hint);
  }
  const settings = connector.spec.client_redirect_settings;
  const isNamed = (pattern: string): boolean => compileWhole(pattern).matches(url.hostname);
  if (
    isLoopbackUrl(url) ||
    (url.protocol === "https:" && settings?.allowed_https_hostnames?.some(isNamed)) ||
    isInRanges(url.hostname.replace(/[[\]]/g, ""), settings?.insecure_allowed_cidr_ranges ?? [])
  ) {
    return url.href;
  }
  throw new PosternError(
    "access_denied",
    `access denied: the connector does not allow a callback to ${url.origin}`,
    "Use one on loopback, or ask an administrator to list it in client_redirect_settings.",
  );
}

function isInRanges(host: string, ranges: readonly string[]): boolean {
  const familyOf = (ip: string): "ipv4" | "ipv6" => (isIP(ip) === 4 ? "ipv4" : "ipv6");
  const list = new BlockList();
  for (const [ip = "", bits] of ranges.map((range) => range.split("/"))) {
    list.addSubnet(ip, Number(bits), familyOf(ip));
  }
  return isIP(host) !== 0 && list.check(host, familyOf(host));
}
