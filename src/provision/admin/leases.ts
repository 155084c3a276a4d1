import { createHash, randomBytes } from "node:crypto";
import { Turns } from "../../common/turns.js";
import type { AdminConnection } from "./connection.js";
import { Overtaken, retryingRaces, shuttingDown } from "./failures.js";
import { IDLE_TIME } from "./pool.js";
import { hasAccountNote, isAdministrator } from "./roles.js";

/** A fact about a live session that other proxies need to know, as a 39-bit digest. */
export type Claim = string;

export function claim(...parts: unknown[]): Claim {
  const digest = createHash("sha256")
    .update(JSON.stringify(["postern", ...parts]))
    .digest();
  return String(Math.floor(digest.readUIntBE(0, 5) / 2));
}

export interface Lease {
  readonly dbName: string;
  readonly claims: readonly Claim[];
  keys: readonly string[];
}

const LOCK = `SELECT bool_and(pg_try_advisory_lock(key)) AS ok FROM unnest($1::bigint[]) key`;
const UNLOCK = `SELECT pg_advisory_unlock(key) FROM unnest($1::bigint[]) key`;
const HELD = `
  SELECT DISTINCT claim::text
  FROM pg_locks l, LATERAL (SELECT (l.classid::bigint << 8) | (l.objid::bigint >> 24) AS claim) c
  WHERE l.locktype = 'advisory' AND l.granted AND l.objsubid = 1 AND claim = ANY($1::bigint[])
    AND l.pid IN (SELECT a.pid FROM pg_stat_activity a JOIN pg_roles r ON r.oid = a.usesysid
                  WHERE ${isAdministrator("r")}
                    AND (r.rolname = session_user OR NOT ${hasAccountNote("r", "pending")}))`;

/**
 * Tells every proxy on a server which sessions are live, from before they log in.
 *
 * Each claim is an advisory lock on one admin session, the anchor, so it ends with the proxy. No one
 * ever waits for such a lock: its key ends in random bits, so a person cannot take it first, and
 * locks held by anyone but an administrator are not counted, nor those of an account that became one.
 */
export class Leases {
  private readonly held = new Set<Lease>();
  private readonly turns = new Turns();
  private anchor?: AdminConnection;
  private idleTimer?: NodeJS.Timeout;
  private isClosed = false;

  constructor(private readonly open: (dbName?: string) => Promise<AdminConnection>) {}

  get isEmpty(): boolean {
    return this.held.size === 0;
  }

  isHeldIn(dbName: string): boolean {
    return [...this.held].some((lease) => lease.dbName === dbName);
  }

  /** Opens the anchor ahead of `take`. */
  prepare(dbName: string): Promise<void> {
    return this.inTurn(async () => {
      await retryingRaces(() => this.anchored(dbName));
    });
  }

  take(dbName: string, claims: readonly Claim[]): Promise<Lease> {
    return this.inTurn(async () => {
      const lease: Lease = { dbName, claims, keys: [] };
      await lock(await this.anchored(dbName), [lease]);
      this.held.add(lease);
      return lease;
    });
  }

  /** Never rejects. */
  drop(lease: Lease): Promise<void> {
    return this.inTurn(async () => {
      const { anchor } = this;
      if (!this.held.delete(lease) || !anchor?.isOpen) return;
      await anchor.rows(UNLOCK, lease.keys).catch(() => anchor.close());
    });
  }

  /** Finds out if the anchor was lost, and if so takes the leases again. */
  renew(): Promise<void> {
    return this.inTurn(async () => {
      const [first] = this.held;
      if (first !== undefined) await (await this.anchored(first.dbName)).run("SELECT");
    });
  }

  /** Lends the anchor for a query that waits for no lock, to a caller who has a pooled session in hand. */
  ask<T>(dbName: string | undefined, read: (anchor: AdminConnection) => Promise<T>): Promise<T> {
    return this.inTurn(async () => read(await this.anchored(dbName)));
  }

  /** Those of the claims that some proxy holds. */
  async heldAmong(connection: AdminConnection, claims: readonly Claim[]): Promise<Set<Claim>> {
    const rows = await connection.rows<{ claim: Claim }>(HELD, claims);
    const own = [...this.held].flatMap((lease) => lease.claims);
    return new Set([...rows.map((row) => row.claim), ...own]);
  }

  close(): Promise<void> {
    this.isClosed = true;
    return this.inTurn(async () => this.anchor?.close());
  }

  private async anchored(dbName: string | undefined): Promise<AdminConnection> {
    if (this.anchor?.isOpen) return this.anchor;
    if (this.isClosed) throw shuttingDown();
    const anchor = await this.open(dbName);
    try {
      if (!this.isEmpty) await lock(anchor, [...this.held]);
    } catch (error) {
      await anchor.close();
      throw error;
    }
    // If this fails too, the next `renew` tries again and reports it.
    void anchor.ended.then(() => this.renew()).catch(() => undefined);
    return (this.anchor = anchor);
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.turns.run("", async () => {
      clearTimeout(this.idleTimer);
      try {
        return await work();
      } finally {
        const { anchor } = this;
        if (this.isEmpty && anchor?.isOpen) {
          this.idleTimer = setTimeout(() => void anchor.close(), IDLE_TIME);
        }
      }
    });
  }
}

async function lock(anchor: AdminConnection, leases: readonly Lease[]): Promise<void> {
  for (const lease of leases) {
    lease.keys = lease.claims.map((each) =>
      String((BigInt(each) << 24n) | BigInt(randomBytes(3).readUIntBE(0, 3))),
    );
  }
  const keys = leases.flatMap((lease) => lease.keys);
  if ((await anchor.row<{ ok: boolean }>(LOCK, keys)).ok) return;
  await anchor.rows(UNLOCK, keys);
  throw new Overtaken("an advisory lock was taken");
}
