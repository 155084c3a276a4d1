import { isIP } from "node:net";
import { checkServerIdentity, connect, type ConnectionOptions, type TLSSocket } from "node:tls";
import { formatAddress, parseAddress, type Address } from "../common/address.js";
import { SECOND } from "../common/duration.js";
import { codeOf, messageOf, PosternError } from "../common/errors.js";

const DEFAULT_PORT = 3080;
const CONNECT_TIMEOUT = 15 * SECOND;
const KEEP_ALIVE = 30 * SECOND;

/** A proxy, the CAs that verify it, and the certificate to show it, if any. */
export interface Endpoint {
  readonly address: Address;
  readonly cas: readonly string[];
  readonly key?: string;
  readonly cert?: string;
  /** The name that the proxy's certificate must carry, where it is not the host dialled. */
  readonly serverName?: string;
}

/** Reads `HOST`, `HOST:PORT`, or the proxy's https address as a browser shows it. */
export function parseProxyAddress(text: string): Address {
  const url = /^https:\/\/([^/]*)/i.exec(text.trim());
  const { host, port } = parseAddress(url?.[1] ?? text, url ? 443 : DEFAULT_PORT);
  return { host: host.toLowerCase() || "localhost", port };
}

/** Opens a verified TLS connection to the proxy. */
export function dialProxy(endpoint: Endpoint, alpn: string): Promise<TLSSocket> {
  const { address, cas, key, cert, serverName = address.host } = endpoint;
  return dialTls(address, {
    ca: [...cas],
    key,
    cert,
    ALPNProtocols: [alpn],
    // Spelled out, or NODE_TLS_REJECT_UNAUTHORIZED=0 would switch verification off.
    rejectUnauthorized: true,
    checkServerIdentity: (_, peer) => checkServerIdentity(serverName, peer),
  });
}

export function dialTls(address: Address, options: ConnectionOptions): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const servername = isIP(address.host) ? undefined : address.host;
    const socket = connect({ ...address, servername, ...options });
    const timer = setTimeout(() => {
      socket.destroy(new Error(`no answer in ${CONNECT_TIMEOUT / SECOND} s`));
    }, CONNECT_TIMEOUT);
    // Stays on: it also covers the moment until the caller has added a listener.
    socket.on("error", (error) => {
      clearTimeout(timer);
      reject(explainFailure(address, error));
    });
    socket.once("secureConnect", () => {
      clearTimeout(timer);
      resolve(socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE));
    });
  });
}

function explainFailure(address: Address, error: unknown): PosternError {
  const proxy = formatAddress(address);
  const code = codeOf(error) ?? "";
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return new PosternError(
      "untrusted_server",
      `the certificate of ${proxy} does not cover the name ${address.host}`,
      "Use the proxy's public address, or ask its administrator to add this name to proxy_service.public_addr.",
    );
  }
  if (code === "CERT_HAS_EXPIRED" || code === "CERT_NOT_YET_VALID") {
    return new PosternError(
      "untrusted_server",
      `the certificate of ${proxy} is not valid at this time`,
      "Check this computer's clock, then the server's.",
    );
  }
  if (/^(?!ERR_).*(CERT|UNABLE_TO_|INVALID_CA|INVALID_PURPOSE)/.test(code)) {
    return new PosternError(
      "untrusted_server",
      `the certificate of ${proxy} is not signed by the CA that you trust (${messageOf(error)})`,
      "If its CA was replaced, get the new one from its administrator and run `postern login --ca-file FILE`.",
    );
  }
  const cause = /^(ERR_SSL|EPROTO)/.test(code) ? `TLS failed (${code})` : messageOf(error);
  return new PosternError(
    "unreachable",
    `cannot reach postern at ${proxy}: ${cause}`,
    "Check the address, and that the server is running.",
  );
}
