// A change and its events are one commit to the store. From there the events go to the log, and the
// store forgets them once the log is sure to keep them. What a crash leaves is delivered again.
import { randomUUID } from "node:crypto";
import { SECOND } from "../common/duration.js";
import { codeOf, PosternError, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { Servers } from "../store/servers.js";
import type { Store } from "../store/store.js";
import { transact, type Transaction } from "../store/transaction.js";
import type { AuditEvent } from "./events/types.js";
import { timestamp } from "./log/clock.js";
import type { AuditService } from "./service.js";
import { Upkeep } from "./upkeep.js";

export const OUTBOX = "audit-outbox";
const FORMAT = 1;
const FORGET_EVERY = SECOND;
const LOOK_EVERY = 10 * SECOND;

export interface RecordedTransaction extends Transaction {
  readonly record: (event: AuditEvent) => void;
}

/** The events of one transaction. The key starts with the time, so that entries list in order. */
interface Entry {
  readonly format: number;
  /** The one that is to deliver them, for as long as it lives. */
  readonly server: string;
  readonly lines: readonly string[];
}

interface OutboxParts {
  readonly store: Store;
  readonly servers: Servers;
  readonly audit: AuditService;
  readonly logger: Logger;
}

export class Outbox {
  /** Entries that this process is committing, or has given to the log. */
  private readonly inHand = new Set<string>();
  private readonly delivered = new Set<string>();
  private readonly upkeep: Upkeep;
  private stopWatching: () => void = () => undefined;

  constructor(private readonly parts: OutboxParts) {
    this.upkeep = new Upkeep(parts.logger);
  }

  async start(): Promise<void> {
    const { servers } = this.parts;
    const look = (): void => this.chore("deliver the events of earlier changes", this.redeliver);
    this.stopWatching = servers.onChange(look);
    this.upkeep.every(LOOK_EVERY, look);
    this.upkeep.every(FORGET_EVERY, () => this.chore("clear delivered events", this.forget));
    if (servers.isShared) look();
    else await this.redeliver();
  }

  /**
   * Like `transact`, with events. On return they are in the log's file. While the log cannot be
   * written the change is refused, unless it is `despiteLog`: then its events wait.
   */
  async transact<Result>(
    work: (transaction: RecordedTransaction) => Result | Promise<Result>,
    { despiteLog = false } = {},
  ): Promise<Result> {
    const { store, servers, audit } = this.parts;
    const { log } = audit;
    let key = "";
    let arrive = (): void => undefined;
    const arrival = new Promise<void>((resolve) => (arrive = resolve));
    try {
      return await transact(store, async (transaction) => {
        if (!despiteLog) log.requireWritable();
        const lines: string[] = [];
        // The first effect, so that the events go ahead of those that the others bring about.
        transaction.afterCommit(() => {
          const written = lines.length > 0 ? this.deliver(key, lines) : Promise.resolve();
          arrive();
          return written.catch(despiteLog ? () => undefined : inForceButWaiting);
        });
        const events: AuditEvent[] = [];
        const result = await work({ ...transaction, record: (event) => void events.push(event) });
        if (events.length === 0) return result;

        if (!despiteLog) log.requireWritable();
        for (const event of events) lines.push(log.lineOf(event));
        key ||= `${timestamp()}/${randomUUID()}`;
        this.inHand.add(key);
        log.expected.add(arrival);
        const value: Entry = { format: FORMAT, server: servers.id, lines };
        transaction.write([{ collection: OUTBOX, key, value }]);
        return result;
      });
    } finally {
      arrive();
      log.expected.delete(arrival);
      // A commit whose answer was lost may have happened. If so, the next look finds its entry.
      if (!this.delivered.has(key)) this.inHand.delete(key);
    }
  }

  async close(): Promise<void> {
    this.stopWatching();
    await this.upkeep.stop();
    // What stays is found in the log at the next look, and is not repeated.
    if (this.parts.servers.isCurrent) await this.forget().catch(() => undefined);
  }

  /** An outage of the store or of the log has been reported already, and the chore comes again. */
  private chore(what: string, chore: () => Promise<void>): void {
    const { servers, audit } = this.parts;
    if (servers.isCurrent && audit.log.failure() === undefined) this.upkeep.soon(what, chore);
  }

  private deliver(key: string, lines: readonly string[]): Promise<void> {
    this.inHand.add(key);
    this.delivered.add(key);
    return this.parts.audit.log.append(lines);
  }

  private readonly forget = async (): Promise<void> => {
    const keys = [...this.delivered];
    if (keys.length === 0 || !(await this.parts.audit.secure())) return;
    await this.parts.store.commit(
      keys.map((key) => ({ collection: OUTBOX, key, value: undefined })),
    );
    for (const key of keys) {
      this.delivered.delete(key);
      this.inHand.delete(key);
    }
  };

  /** Takes over the entries that no live process has in hand. */
  private readonly redeliver = async (): Promise<void> => {
    const { store, servers } = this.parts;
    const left = (await store.list<Entry>(OUTBOX)).filter(
      ({ key, value: { format, server } }) =>
        format <= FORMAT &&
        !this.inHand.has(key) &&
        (server === servers.id || !servers.list().some(({ id }) => id === server)),
    );
    if (left.length === 0) return;
    try {
      await store.commit(
        left.map(({ key, value, revision }) => {
          const mine: Entry = { ...value, server: servers.id };
          return { collection: OUTBOX, key, value: mine, ifRevision: revision };
        }),
      );
    } catch (error) {
      // Another server was first.
      if (codeOf(error) === "conflict") return;
      throw error;
    }
    const logged = await this.uidsInLog(left.flatMap(({ value }) => value.lines));
    for (const { key, value } of left) {
      const missing = value.lines.filter((line) => !logged.has(stampOf(line).uid));
      // They stay queued, and in the store.
      await this.deliver(key, missing).catch(() => undefined);
    }
  };

  /** Spares readers most repeats. If the log cannot be searched, a repeat is better than a gap. */
  private async uidsInLog(lines: readonly string[]): Promise<Set<string>> {
    const stamps = lines.map(stampOf);
    const times = stamps.map(({ time }) => Date.parse(time)).sort((a, b) => a - b);
    const type = [...new Set(stamps.map(({ event }) => event))];
    const filter = { type, from: times[0], to: (times.at(-1) ?? 0) + 1 };
    try {
      return new Set(await this.parts.audit.reader.run("uids", filter));
    } catch (error) {
      this.parts.logger.warn({ err: error }, "cannot search the log, so events may be repeated");
      return new Set();
    }
  }
}

function stampOf(line: string): Record<"event" | "uid" | "time", string> {
  return JSON.parse(line) as Record<"event" | "uid" | "time", string>;
}

function inForceButWaiting(error: unknown): never {
  const { code, message, hint } = toPosternError(error);
  const whole = `the change is in force, but its audit events are still waiting: ${message}`;
  throw new PosternError(code, whole, hint, { cause: error });
}
