import type { Duplex } from "node:stream";
import { TLSSocket, type SecureContext } from "node:tls";
import { PosternError } from "../common/errors.js";
import { POSTGRES_ALPN } from "../contract/alpn.js";
import { malformed } from "../wire/body.js";
import {
  decodeStartupPacket,
  readStartupPacket,
  type CancelRequest,
  type StartupMessage,
} from "../wire/startup.js";

const TIME_LIMIT_MS = 10_000;

/** A client's connection up to its startup packet: encryption requests, TLS, and the time limit. */
export class Handshake {
  /** The outermost stream so far. An error for the client goes here. */
  stream: Duplex;
  /** Set once the TLS handshake has ended. */
  tls: TLSSocket | undefined;

  /** Without a host context, as in-process, a request for TLS is declined. */
  constructor(
    stream: Duplex,
    private readonly hostContext?: () => SecureContext,
  ) {
    this.stream = stream.on("error", () => stream.destroy());
  }

  async run(startsWithTls: boolean): Promise<StartupMessage | CancelRequest> {
    let timer: NodeJS.Timeout | undefined;
    const limit = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(tooSlow()), TIME_LIMIT_MS);
    });
    try {
      return await Promise.race([this.negotiate(startsWithTls), limit]);
    } finally {
      clearTimeout(timer);
    }
  }

  private async negotiate(startsWithTls: boolean): Promise<StartupMessage | CancelRequest> {
    const hostContext = this.hostContext;
    if (startsWithTls && hostContext) await this.startTls(hostContext());

    const asked = new Set<string>();
    for (;;) {
      const packet = decodeStartupPacket(await readStartupPacket(this.stream));
      if (packet.kind === "startup" || packet.kind === "cancel") return packet;
      if (this.tls || asked.has(packet.kind)) throw malformed("encryption was requested twice");
      asked.add(packet.kind);

      if (packet.kind === "gssenc" || hostContext === undefined) {
        this.stream.write("N");
      } else if (this.stream.readableLength > 0) {
        throw malformed("received unencrypted data after the SSL request");
      } else {
        this.stream.write("S");
        await this.startTls(hostContext());
      }
    }
  }

  private async startTls(secureContext: SecureContext): Promise<void> {
    // A missing or bad certificate gets through, so that the client can be told what to do.
    const socket = new TLSSocket(this.stream, {
      isServer: true,
      secureContext,
      requestCert: true,
      rejectUnauthorized: false,
      ALPNProtocols: [POSTGRES_ALPN],
    });
    socket.disableRenegotiation();
    this.stream = socket.on("error", () => socket.destroy());
    await new Promise((resolve, reject) => {
      const failed = (): void => {
        socket.destroy();
        reject(new PosternError("unreachable", "the TLS handshake failed", "Connect again."));
      };
      socket.once("_tlsError", failed).once("close", failed);
      socket.once("secure", () => resolve(socket.off("close", failed)));
    });
    this.tls = socket;
  }
}

function tooSlow(): PosternError {
  return new PosternError(
    "timed_out",
    `the client did not authenticate within ${TIME_LIMIT_MS / 1000} s`,
    "Connect again.",
  );
}
