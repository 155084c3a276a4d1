import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createSecureContext, createServer, type Server, type TLSSocket } from "node:tls";
import type { Peer } from "../../common/address.js";
import { SECOND } from "../../common/duration.js";
import { AGENT_ALPN, API_ALPN } from "../../contract/alpn.js";
import type { CertifiedKey } from "../../pki/x509.js";
import type { HostCertificate } from "../host-certificate.js";
import type { HttpsClient } from "./sniff.js";

const HANDSHAKE_TIMEOUT = 10 * SECOND;
const HTTP_ALPN = ["http/1.1", "http/1.0"];

/** Completes the TLS handshake for HTTP, with the certificate and the demands that fit the client. */
export class Https {
  private readonly handshaking = new Map<string, { peer: Peer; done: () => void }>();
  private built?: { from: unknown[]; servers: Record<HttpsClient, Server> };

  constructor(
    private readonly host: HostCertificate,
    private readonly keypairs: () => readonly CertifiedKey[],
    private readonly serve: (socket: TLSSocket, peer: Peer) => void,
  ) {}

  /** Resolves when the handshake is over. */
  accept(socket: Socket, peer: Peer, client: HttpsClient): Promise<void> {
    const key = connectionKey(socket);
    const server = this.servers()[client];
    const deadline = setTimeout(() => socket.destroy(), HANDSHAKE_TIMEOUT);
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(deadline);
        if (this.handshaking.get(key)?.done === done) this.handshaking.delete(key);
        resolve();
      };
      this.handshaking.set(key, { peer, done });
      server.emit("connection", socket.once("close", done));
    });
  }

  /** Built anew when a certificate has changed. They never listen: the port feeds them. */
  private servers(): Record<HttpsClient, Server> {
    const { options } = this.host.current();
    const keypairs = this.keypairs();
    if (this.built?.from[0] === options && this.built.from[1] === keypairs)
      return this.built.servers;

    const named = keypairs.map((pair) => ({
      certificate: new X509Certificate(pair.cert),
      context: createSecureContext({ ...options, ...pair }),
    }));
    const server = (ALPNProtocols: string[], requestCert: boolean, isPublic: boolean): Server =>
      createServer({
        ...options,
        ...(isPublic ? keypairs[0] : undefined),
        SNICallback: (name, use) => {
          const matching = named.find(({ certificate }) => certificate.checkHost(name));
          use(null, isPublic ? matching?.context : undefined);
        },
        ALPNProtocols,
        requestCert,
        // Authorities.identify checks the certificate, so that a refusal can say why.
        rejectUnauthorized: false,
      })
        .on("secureConnection", (socket) => this.secured(socket))
        .on("tlsClientError", (_, socket) => socket.destroy());
    const servers = {
      cli: server([API_ALPN], true, false),
      agent: server([AGENT_ALPN], true, false),
      browser: server(HTTP_ALPN, false, true),
      script: server(HTTP_ALPN, true, true),
    };
    this.built = { from: [options, keypairs], servers };
    return servers;
  }

  private secured(socket: TLSSocket): void {
    const handshake = this.handshaking.get(connectionKey(socket));
    handshake?.done();
    socket.disableRenegotiation();
    if (handshake === undefined) socket.destroy();
    else this.serve(socket, handshake.peer);
  }
}

/** The same for a TCP socket and the TLS socket around it. */
function connectionKey({ remoteAddress, remotePort, localAddress }: Socket): string {
  return [remoteAddress, remotePort, localAddress].join(" ");
}
