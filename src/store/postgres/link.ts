import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { Listeners } from "../../common/listeners.js";
import type { Logger } from "../../common/logger.js";
import { Turns } from "../../common/turns.js";
import { unavailable, type SharedDatabase } from "./database.js";
import { Line, SILENCE_LIMIT } from "./line.js";
import { announce, LEASE, leave, liveMembers, type Member } from "./members.js";
import type { Message } from "./messages.js";

const BEAT_INTERVAL = SECOND;
const RETRY_INTERVAL = 0.5 * SECOND;

interface Hooks {
  readonly onMessage: (message: Message) => void;
  /** Reads everything again, since changes may have gone unheard. */
  readonly onConnect: () => Promise<void>;
}

/** Keeps a server in touch with the cluster: a line that is redialled, a heartbeat and a lease. */
export class Link {
  /** As of the last heartbeat. It stays as it was while the database is out of reach. */
  members: readonly Member[] = [];
  private readonly listeners: Listeners;
  private readonly turns = new Turns();
  private line: Line | undefined;
  private currentUntil = -Infinity;
  private isClosed = false;

  constructor(
    readonly database: SharedDatabase,
    readonly serverId: string,
    private readonly logger: Logger,
    private readonly hooks: Hooks,
  ) {
    this.listeners = new Listeners("a server that came or went", logger);
  }

  /** For how long this server may have been missing changes. Below zero, it has missed none. */
  get staleMs(): number {
    return performance.now() - this.currentUntil;
  }

  async open(): Promise<void> {
    void this.keepUp(await this.connect());
  }

  /** A heartbeat out of turn. True if it brought in all that was committed before it. */
  async confirm(): Promise<boolean> {
    const { line } = this;
    if (line !== undefined) await this.beat(line).catch(() => undefined);
    return line !== undefined && line === this.line;
  }

  onMembers(listener: () => void): () => void {
    return this.listeners.add(listener);
  }

  /** Runs after the tasks for all earlier messages, and before this server counts as current again. */
  inOrder(task: () => Promise<void>): Promise<void> {
    return this.line?.inOrder(task) ?? Promise.reject(unavailable());
  }

  /** `work` sees all that any server committed before it. */
  exclusively<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
    return this.turns.run(name, async () => {
      const { line } = this;
      if (line === undefined) throw unavailable();
      await line.lock(`work ${name}`);
      try {
        await line.catchUp();
        return await work();
      } finally {
        await line.unlock(`work ${name}`);
      }
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    const { line } = this;
    this.lose();
    if (line === undefined) return;
    await leave(line.query, this.serverId).catch(() => undefined);
    line.cut();
  }

  private async connect(): Promise<Line> {
    const line = new Line(this.database, this.serverId, this.hooks.onMessage);
    try {
      await line.open();
      const deadline = performance.now() + SILENCE_LIMIT + 2 * SECOND;
      if (!(await line.lock(`server ${this.serverId}`, deadline))) throw twin(this.serverId);
      if (this.isClosed) throw unavailable();
      // First, so that a change is either waited for or already there to be read.
      await announce(line.query, this.serverId, line.id);
      this.line = line;
      const timer = setInterval(() => void this.beat(line).catch(() => undefined), BEAT_INTERVAL);
      timer.unref();
      line.broken.addEventListener("abort", () => {
        clearInterval(timer);
        this.lose();
      });
      await Promise.all([line.inOrder(this.hooks.onConnect), this.beat(line)]);
      return line;
    } catch (error) {
      line.cut(error);
      throw error;
    }
  }

  private async keepUp(first: Line): Promise<void> {
    let line: Line | undefined = first;
    while (line !== undefined) {
      if (!line.broken.aborted) await once(line.broken, "abort");
      line = await this.reconnect(line.broken.reason);
    }
  }

  /** Nothing once the link is closed. */
  private async reconnect(cause: unknown): Promise<Line | undefined> {
    for (let attempt = 0; !this.isClosed; attempt++) {
      // The loss, and why it was not mended at once; after that, about once a minute.
      if (attempt < 2 || attempt % 120 === 0) {
        this.logger.warn({ err: cause }, "cannot reach the shared database; live sessions go on");
      }
      try {
        const line = await this.connect();
        this.logger.info("the shared database is back");
        return line;
      } catch (error) {
        cause = error;
        await sleep(RETRY_INTERVAL, undefined, { ref: false });
      }
    }
    return undefined;
  }

  private async beat(line: Line): Promise<void> {
    if (line !== this.line) return;
    const began = performance.now();
    await announce(line.query, this.serverId, line.id);
    const members = await liveMembers(line.query);
    await line.catchUp();
    if (line !== this.line) return;
    this.currentUntil = Math.max(this.currentUntil, began + LEASE);

    const ids = (list: readonly Member[]): string => list.map(({ id }) => id).join();
    const hasChanged = ids(members) !== ids(this.members);
    this.members = members;
    if (hasChanged) void this.listeners.tell();
  }

  /** The others stop waiting for a server that connects anew, so its lease ends with its line. */
  private lose(): void {
    this.line = undefined;
    this.currentUntil = Math.min(this.currentUntil, performance.now());
  }
}

function twin(serverId: string): PosternError {
  return new PosternError(
    "conflict",
    `another running server has this one's id, ${serverId}: their data folders are copies of one`,
    "Give each server an empty data folder of its own.",
  );
}
