import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import type { SharedAccess } from "../../config/storage.js";
import type { Servers } from "../../store/servers.js";
import type { KnownCheckpoint } from "../verify/verify.js";

const GATHER = "audit.gather";
/** A server with a backlog goes on shipping, and no search waits longer for it than this. */
const SHIPPING_TIME = 3 * SECOND;
const SHIPPING_POLL = 5;

/** The cluster that a server's log is a part of. */
export interface LogCluster {
  readonly access: SharedAccess;
  readonly servers: Servers;
}

/** Signs all that was recorded so far. The result tells when the shared database has that. */
export type SealOwnLog = () => Promise<{ checkpoint: KnownCheckpoint; isShipped: () => boolean }>;

type Shipped = Record<string, KnownCheckpoint>;

/** Brings the servers' newest events to the shared database, so that a reader finds what just happened. */
export class Gatherer {
  constructor(
    private readonly servers: Servers,
    private readonly seal: SealOwnLog,
  ) {
    servers.answer(GATHER, () => this.shipOwn());
  }

  /** The checkpoint up to which each server has shipped. One that is behind or silent is left out. */
  async gather(): Promise<Shipped> {
    if (!this.servers.isCurrent) return {};
    const [own, others] = await Promise.all([
      this.shipOwn(),
      this.servers.ask<Shipped>(GATHER).catch(() => []),
    ]);
    return Object.assign(own, ...others) as Shipped;
  }

  async shipOwn(): Promise<Shipped> {
    const deadline = performance.now() + SHIPPING_TIME;
    const { checkpoint, isShipped } = await this.seal();
    while (!isShipped()) {
      if (performance.now() > deadline) return {};
      await sleep(SHIPPING_POLL);
    }
    return { [this.servers.id]: { number: checkpoint.number, hash: checkpoint.hash } };
  }
}
