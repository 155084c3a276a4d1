import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { SECOND } from "../../common/duration.js";
import { Turns } from "../../common/turns.js";
import { queryOn, unavailable, type Query, type SharedDatabase } from "./database.js";
import { channelOf, EVERYONE, Inbox, send, type Message } from "./messages.js";

/** After this, PostgreSQL ends a silent server's connection, and its locks with it. */
export const SILENCE_LIMIT = 10 * SECOND;
const ANSWER_TIME = 5 * SECOND;
const LONGEST_LOCK_PAUSE = 100;

/** One connection to the shared database, on which a server listens and holds its locks. */
export class Line {
  readonly id = randomUUID();
  private readonly breaker = new AbortController();
  /** Aborts when the line is of no more use. Its `reason` is a PosternError. */
  readonly broken = this.breaker.signal;
  private readonly client: pg.Client;
  private readonly channel: string;
  private readonly turns = new Turns();
  private readonly beats = new Map<string, () => void>();
  private tasks: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly database: SharedDatabase,
    serverId: string,
    onMessage: (message: Message) => void,
  ) {
    setMaxListeners(0, this.broken);
    this.channel = channelOf(database.sealer, serverId);
    this.client = database.newClient({ query_timeout: ANSWER_TIME });
    const inbox = new Inbox(database.sealer);
    this.client.on("error", (error) => this.cut(error));
    this.client.on("notification", ({ channel, payload = "" }) => {
      const message = inbox.add(channel, payload);
      if (message === undefined || this.broken.aborted) return;
      if (message.type !== "beat") onMessage(message);
      else void this.tasks.then(() => this.beats.get(message.id)?.());
    });
  }

  /** A query that fails cuts the line. */
  readonly query: Query = <Row>(text: string, values?: readonly unknown[]) =>
    this.turns.run("", async () => {
      this.broken.throwIfAborted();
      try {
        return await queryOn(this.client)<Row>(text, values);
      } catch (error) {
        this.cut(error);
        throw error;
      }
    });

  async open(): Promise<void> {
    await this.client.connect().catch((error: unknown) => this.cut(error));
    await this.query(
      `SET idle_session_timeout = ${SILENCE_LIMIT}; SET synchronous_commit = off;
       SET default_transaction_isolation = 'read committed';
       LISTEN ${EVERYONE}; LISTEN ${this.channel}`,
    );
  }

  /** Runs tasks one at a time. If one fails, what it should have read is missed: the line is cut. */
  inOrder(task: () => Promise<void>): Promise<void> {
    const result = this.tasks.then(() => {
      this.broken.throwIfAborted();
      return task();
    });
    this.tasks = result.catch((error: unknown) => this.cut(error));
    return result;
  }

  /**
   * Resolves when the tasks for all earlier commits have run. Notifications arrive in the order of
   * their commits, so it sends itself one and waits for that.
   */
  async catchUp(): Promise<void> {
    const id = randomUUID();
    const heard = new Promise<void>((resolve) => this.beats.set(id, resolve));
    try {
      await send(this.query, this.database.sealer, this.channel, { type: "beat", id });
      await heard;
      this.broken.throwIfAborted();
    } finally {
      this.beats.delete(id);
    }
  }

  /** False if another still has the lock at the deadline. It polls, as the line must stay free. */
  async lock(name: string, deadline = Infinity): Promise<boolean> {
    for (let pause = 4; ; pause = Math.min(pause * 2, LONGEST_LOCK_PAUSE)) {
      const [row] = await this.query<{ taken: boolean }>(
        "SELECT pg_try_advisory_lock($1) AS taken",
        [this.database.lockKey(name)],
      );
      if (row?.taken === true) return true;
      if (performance.now() > deadline) return false;
      await sleep(pause * Math.random());
    }
  }

  /** Never rejects: a line that fails has lost its locks. */
  async unlock(name: string): Promise<void> {
    const key = this.database.lockKey(name);
    await this.query("SELECT pg_advisory_unlock($1)", [key]).catch(() => undefined);
  }

  cut(cause?: unknown): void {
    if (this.broken.aborted) return;
    this.breaker.abort(unavailable(cause));
    for (const wake of this.beats.values()) wake();
    this.client.end().catch(() => undefined);
  }
}
