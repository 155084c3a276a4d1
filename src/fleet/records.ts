import { isDeepStrictEqual } from "node:util";
import { setTimeout as sleep } from "node:timers/promises";
import type { Outbox, RecordedTransaction } from "../audit/outbox.js";
import { SECOND } from "../common/duration.js";
import { codeOf } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { Turns } from "../common/turns.js";
import type { Refusal, Selector } from "../contract/agent-link.js";
import type { TokenScope } from "../contract/agents.js";
import type { Database } from "../resources/kinds.js";
import type { Store, Write } from "../store/store.js";
import type { Transaction } from "../store/transaction.js";
import { AGENT_LIFETIME } from "./certificates.js";

const COLLECTION = "agents";

/** A database of an agent's config file that its token allows. */
export interface Claim {
  readonly database: Database;
  readonly dynamic: readonly string[];
  /** Since when the agent has claimed this name, and this address. The earliest claim wins. */
  readonly nameSince: number;
  readonly addressSince: number;
}

/** It outlasts the tunnel, so that no one can take a database over while its agent is away. */
export interface AgentRecord {
  readonly id: string;
  readonly name: string;
  readonly version: string;
  readonly tokenId: string;
  readonly scope: TokenScope;
  readonly joined: number;
  readonly seen: number;
  readonly remoteAddress: string;
  readonly claims: readonly Claim[];
  readonly selectors: readonly Selector[];
  /** What it offered, and its token does not allow. */
  readonly refused: readonly Refusal[];
}

/** The agents that have joined, kept in memory as any server writes them. */
export class AgentRecords {
  private readonly records = new Map<string, AgentRecord>();
  private readonly turns = new Turns();
  private unwatch: (() => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly outbox: Outbox,
    private readonly onChange: () => void,
    private readonly logger: Logger,
  ) {}

  async open(): Promise<void> {
    this.unwatch = this.store.watch((changed) => {
      for (const { collection, key } of changed) {
        if (collection === COLLECTION) void this.takeIn(key);
      }
    });
    await this.refreshAll();
  }

  get size(): number {
    return this.records.size;
  }

  get(id: string): AgentRecord | undefined {
    return this.records.get(id);
  }

  /** The oldest first. */
  list(): AgentRecord[] {
    return [...this.records.values()].sort((a, b) => a.joined - b.joined || (a.id < b.id ? -1 : 1));
  }

  refresh(id: string): Promise<void> {
    return this.inTurn(async () =>
      this.keep(id, (await this.store.get<AgentRecord>(COLLECTION, id))?.value),
    );
  }

  /** Adds an agent, or with undefined removes it. */
  put(transaction: Transaction, id: string, record: AgentRecord | undefined): void {
    transaction.write([writeOf(id, record)]);
    transaction.afterCommit(() => this.inTurn(() => this.keep(id, record)));
  }

  /** Stores what `change` makes of the record, if there still is one. A failing log does not stop it. */
  update(
    id: string,
    change: (stored: AgentRecord, transaction: RecordedTransaction) => AgentRecord,
  ): Promise<void> {
    const work = async (transaction: RecordedTransaction): Promise<void> => {
      const stored = await this.store.get<AgentRecord>(COLLECTION, id);
      const value = stored && asStored(change(stored.value, transaction));
      if (!isDeepStrictEqual(value, stored?.value)) {
        transaction.write([{ ...writeOf(id, value), ifRevision: stored?.revision }]);
      }
      transaction.afterCommit(() => this.keep(id, value));
    };
    return this.inTurn(() => this.outbox.transact(work, { despiteLog: true }));
  }

  /** The store drops them too, but tells no one. */
  dropExpired(): void {
    for (const { id, seen } of this.records.values()) {
      if (seen + AGENT_LIFETIME <= Date.now()) this.keep(id, undefined);
    }
  }

  async close(): Promise<void> {
    this.unwatch?.();
    this.unwatch = undefined;
    await this.inTurn(() => undefined);
  }

  /** The news comes once, and may be of a removal, so a read that fails is made again. */
  private async takeIn(key: string): Promise<void> {
    for (let attempt = 0; this.unwatch !== undefined; attempt++) {
      try {
        await (key === "" ? this.refreshAll() : this.refresh(key));
        return;
      } catch (err) {
        if (attempt === 0) this.logger.warn({ err }, "cannot read an agent's record");
        if (codeOf(err) !== "store_unavailable") return;
        await sleep(SECOND, undefined, { ref: false });
      }
    }
  }

  private refreshAll(): Promise<void> {
    return this.inTurn(async () => {
      const stored = await this.store.list<AgentRecord>(COLLECTION);
      this.records.clear();
      for (const { key, value } of stored) this.records.set(key, value);
      this.onChange();
    });
  }

  private keep(id: string, record: AgentRecord | undefined): void {
    if (isDeepStrictEqual(record, this.records.get(id))) return;
    if (record === undefined) this.records.delete(id);
    else this.records.set(id, record);
    this.onChange();
  }

  private inTurn(work: () => void | Promise<void>): Promise<void> {
    return this.turns.run("", async () => work());
  }
}

function writeOf(key: string, value: AgentRecord | undefined): Write {
  return {
    collection: COLLECTION,
    key,
    value,
    expires: value && new Date(value.seen + AGENT_LIFETIME),
  };
}

function asStored(record: AgentRecord): AgentRecord {
  return JSON.parse(JSON.stringify(record)) as AgentRecord;
}
