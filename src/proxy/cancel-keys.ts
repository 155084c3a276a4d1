import { randomBytes } from "node:crypto";
import type { Upstream } from "./upstream/upstream.js";

/** The keys with which this process's clients cancel their statements. */
export class CancelKeys {
  private readonly upstreams = new Map<string, Upstream>();

  /**
   * The backend's real process id, which clients compare with that in a notification, and a secret
   * of the proxy's own, so that the database's key never leaves it. It lapses with the connection.
   */
  issue(upstream: Upstream): Buffer {
    const key = randomBytes(8);
    key.writeInt32BE(upstream.pid ?? 0);
    const name = key.toString("hex");
    if (this.upstreams.has(name)) return this.issue(upstream);
    if (!upstream.socket.closed) this.upstreams.set(name, upstream);
    upstream.socket.once("close", () => this.upstreams.delete(name));
    return key;
  }

  /** False if the key is of no session here. */
  async cancel(key: Buffer): Promise<boolean> {
    const upstream = this.upstreams.get(key.toString("hex"));
    await upstream?.cancel();
    return upstream !== undefined;
  }
}
