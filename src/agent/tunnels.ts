import type { TLSSocket } from "node:tls";
import { toPosternError, type PosternError } from "../common/errors.js";
import type { ToServer } from "../contract/agent-link.js";
import { pauseAfter } from "../common/back-off.js";
import { Tunnel, type TunnelListener } from "./tunnel.js";

/** A load balancer picks the server, so each one that is missing may take several dials. */
const QUICK_DIALS_PER_SERVER = 8;

export interface TunnelsListener extends Omit<TunnelListener, "welcome"> {
  dial(): Promise<TLSSocket>;
  connected(tunnel: Tunnel, server: string): void;
  /** The next dial waits for this. */
  failed(error: PosternError, server?: string): Promise<void>;
}

/** Dials the one proxy address until the agent holds a tunnel to each server, and keeps it so. */
export class Tunnels {
  private readonly byServer = new Map<string, Tunnel>();
  private readonly all = new Set<Tunnel>();
  private servers: readonly string[] = [];
  private failures = 0;
  private duplicates = 0;
  private isDialling = true;
  private wake: (() => void) | undefined;

  constructor(private readonly listener: TunnelsListener) {}

  get isComplete(): boolean {
    return this.byServer.size > 0 && this.servers.every((id) => this.byServer.has(id));
  }

  /** Runs until `stopDialling`. */
  async run(): Promise<void> {
    while (this.isDialling) {
      if (this.isComplete) {
        await this.pause();
        continue;
      }
      const misses = Math.max(0, this.duplicates - QUICK_DIALS_PER_SERVER * this.servers.length);
      if (this.failures + misses > 0) await this.pause(pauseAfter(this.failures + misses - 1));
      await this.dial().catch((error: unknown) => this.fail(toPosternError(error)));
    }
  }

  send(message: ToServer): void {
    for (const tunnel of this.byServer.values()) tunnel.send(message);
  }

  stopDialling(): void {
    this.isDialling = false;
    this.wake?.();
  }

  close(): void {
    this.stopDialling();
    for (const tunnel of this.all) tunnel.close();
  }

  /** Resolves once a server has answered. */
  private async dial(): Promise<void> {
    if (!this.isDialling) return;
    const socket = await this.listener.dial();
    await new Promise<void>((resolve, reject) => {
      let server: string | undefined;
      const tunnel = new Tunnel(socket, {
        call: (stream, path) => this.listener.call(stream, path),
        welcome: (id) => {
          resolve();
          if (this.byServer.has(id) || !this.isDialling) {
            this.failures = 0;
            this.duplicates++;
            tunnel.close();
            return;
          }
          server = id;
          this.byServer.set(id, tunnel);
          this.listener.connected(tunnel, id);
        },
        state: async (state) => {
          this.failures = 0;
          if (state.servers.some((id) => !this.servers.includes(id))) this.duplicates = 0;
          this.servers = state.servers;
          this.wake?.();
          await this.listener.state(state);
        },
      });
      this.all.add(tunnel);
      void tunnel.closed.then(async (reason) => {
        this.all.delete(tunnel);
        if (server === undefined) return reject(reason);
        await this.fail(reason, server);
        this.byServer.delete(server);
        this.duplicates = 0;
        this.wake?.();
      });
    });
  }

  private async fail(error: PosternError, server?: string): Promise<void> {
    this.failures++;
    if (this.isDialling) await this.listener.failed(error, server);
  }

  /** Ends early when something changes. */
  private pause(milliseconds?: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = milliseconds === undefined ? undefined : setTimeout(resolve, milliseconds);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
