import { isIPv6, type Socket } from "node:net";
import type { Peer } from "../../common/address.js";
import { PosternError } from "../../common/errors.js";
import { isLoopback, plainIp } from "../../common/ip.js";
import { readExactly } from "../../common/streams.js";
import type { Config } from "../../config/load.js";
import { AGENT_ALPN, API_ALPN, POSTGRES_ALPN } from "../../contract/alpn.js";
import { peekAlpn, TLS_HANDSHAKE } from "./client-hello.js";
import { readProxyHeader, startsProxyHeader, TELLING_BYTES } from "./proxy-protocol.js";

/** `script` is HTTPS with no ALPN name, which no browser sends. */
export type HttpsClient = "cli" | "agent" | "browser" | "script";
export type Opening = "startup" | "direct-tls" | "plain-http" | HttpsClient;

/** The two ends of the connection, from the PROXY protocol header where one is due. */
export async function readPeer(socket: Socket, setting: Config["proxyProtocol"]): Promise<Peer> {
  const direct: Peer = {
    remote: { host: plainIp(socket.remoteAddress ?? ""), port: socket.remotePort ?? 0 },
    local: { host: plainIp(socket.localAddress ?? ""), port: socket.localPort ?? 0 },
  };
  const { host } = direct.remote;
  const mayForward =
    setting !== undefined && (setting.from?.check(host, isIPv6(host) ? "ipv6" : "ipv4") ?? true);
  if (startsProxyHeader(await peek(socket, TELLING_BYTES))) {
    if (mayForward) return (await readProxyHeader(socket)) ?? direct;
    throw new PosternError(
      "access_denied",
      `${host} sent a PROXY protocol header, and may not`,
      "If it is your load balancer, see proxy_protocol and proxy_protocol_from in proxy_service.",
    );
  }
  // Admin commands on the server's own host do not pass the load balancer.
  if (mayForward && !isLoopback(host) && host !== direct.local.host) {
    throw new PosternError(
      "access_denied",
      `${host} sent no PROXY protocol header`,
      "Switch it on at the load balancer, or list the load balancers in proxy_protocol_from.",
    );
  }
  return direct;
}

/** What the client speaks, told from bytes that stay in the socket. */
export async function sniff(socket: Socket): Promise<Opening> {
  const first = await peek(socket, 1);
  if (first[0] !== TLS_HANDSHAKE) return /[A-Z]/.test(first.toString()) ? "plain-http" : "startup";
  const names = await peekAlpn(socket);
  if (names.includes(POSTGRES_ALPN)) return "direct-tls";
  if (names.includes(API_ALPN)) return "cli";
  if (names.includes(AGENT_ALPN)) return "agent";
  return names.length > 0 ? "browser" : "script";
}

async function peek(socket: Socket, size: number): Promise<Buffer> {
  const bytes = await readExactly(socket, size);
  socket.unshift(bytes);
  return bytes;
}
