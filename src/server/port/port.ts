import { createServer, type Server, type Socket } from "node:net";
import type { Address, Peer } from "../../common/address.js";
import { MINUTE, SECOND } from "../../common/duration.js";
import { PosternError, toPosternError } from "../../common/errors.js";
import { networkOf } from "../../common/ip.js";
import type { Logger } from "../../common/logger.js";
import type { Config } from "../../config/load.js";
import { listenOn } from "../listen.js";
import { readPeer, sniff, type Opening } from "./sniff.js";

const OPENING_TIMEOUT = 10 * SECOND;
const MAX_OPENING = 16_384;
const MAX_OPENING_PER_ADDRESS = 1024;

export interface Doors {
  proxyProtocol(): Config["proxyProtocol"];
  /** The idle time before TCP keep-alive probes, in milliseconds; 0 for none. */
  keepAlive(): number;
  /** Takes the socket over, paused and with every byte still in it. Resolves when its handshake is over. */
  enter(socket: Socket, peer: Peer, opening: Opening): Promise<void>;
}

/** The one port. It finds out what a client speaks, and limits how many have yet to finish their handshake. */
export class Port {
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();
  private readonly openingFrom = new Map<string, number>();
  private opening = 0;
  private quietUntil = 0;
  private readonly doors: Promise<Doors>;
  /** Connections wait until this is called. */
  open: (doors: Doors) => void = () => undefined;

  constructor(private readonly logger: Logger) {
    this.doors = new Promise((resolve) => (this.open = resolve));
    this.server = createServer({ noDelay: true }, (socket) => void this.receive(socket));
  }

  async listen(address: Address): Promise<Address> {
    const bound = await listenOn(this.server, address, "--listen", { isShared: true });
    this.server.on("error", (error) => this.warn(`cannot accept a connection: ${error.message}`));
    return bound;
  }

  /** Stops listening, and cuts whatever is still connected. */
  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private async receive(socket: Socket): Promise<void> {
    this.sockets.add(socket);
    socket.on("error", () => socket.destroy()).once("close", () => this.sockets.delete(socket));
    const deadline = setTimeout(() => socket.destroy(), OPENING_TIMEOUT);
    const releases: (() => void)[] = [];
    try {
      if (++this.opening > MAX_OPENING) throw crowded(MAX_OPENING, "in all");
      const doors = await this.doors;
      const proxyProtocol = doors.proxyProtocol();
      // Behind a load balancer, the address that counts is known only after its header.
      if (proxyProtocol === undefined) releases.push(this.count(socket.remoteAddress ?? ""));
      const peer = await readPeer(socket, proxyProtocol);
      if (proxyProtocol !== undefined) releases.push(this.count(peer.remote.host));
      const opening = await sniff(socket);
      const keepAlive = doors.keepAlive();
      // Linux takes whole seconds, up to 32,767.
      if (keepAlive > 0)
        socket.setKeepAlive(true, Math.min(Math.max(keepAlive, SECOND), 32_767_000));
      clearTimeout(deadline);
      // A door would wait in vain for it to close.
      if (socket.destroyed) return;
      await doors.enter(socket.pause(), peer, opening);
    } catch (error) {
      const { code, message, hint } = toPosternError(error);
      if (code === "access_denied" || code === "too_many") this.warn(`${message}. ${hint}`);
      else this.logger.debug({ err: error }, "a connection ended before it said what it speaks");
      socket.destroy();
    } finally {
      clearTimeout(deadline);
      this.opening--;
      for (const release of releases) release();
    }
  }

  private count(ip: string): () => void {
    const network = networkOf(ip);
    const count = this.openingFrom.get(network) ?? 0;
    if (count >= MAX_OPENING_PER_ADDRESS) throw crowded(MAX_OPENING_PER_ADDRESS, `from ${ip}`);
    this.openingFrom.set(network, count + 1);
    return () => {
      const left = (this.openingFrom.get(network) ?? 1) - 1;
      if (left === 0) this.openingFrom.delete(network);
      else this.openingFrom.set(network, left);
    };
  }

  /** Strangers can cause these, so they get one line a minute. */
  private warn(message: string): void {
    if (Date.now() < this.quietUntil) return;
    this.quietUntil = Date.now() + MINUTE;
    this.logger.warn(message);
  }
}

function crowded(limit: number, whence: string): PosternError {
  return new PosternError(
    "too_many",
    `${limit} connections ${whence} have yet to finish their handshake`,
    "New ones are refused until some do, or time out.",
  );
}
