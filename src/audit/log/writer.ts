import { codeOf, PosternError } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import type { Appender } from "./appender.js";
import type { Chain, Seal } from "./chain.js";
import { Slab } from "./slab.js";

/** How long an event that nothing waits for may wait to ride with another's write. */
const RIDE_MS = 10;
const MAX_TEXT = 1024 * 1024;
const MAY_HAVE_LOST =
  "the audit log can be written again, but the disk may have lost events from before its failure. Run `postern audit verify`.";

export type Done = (error?: PosternError) => void;

/** Decides when queued text is written and synced, and tells those who wait for it. */
export class LogWriter {
  syncAlways = false;
  private text = "";
  private readonly slab = new Slab();
  /** The chain may have the start of a line, whose rest must go in the same file. */
  private spilled = false;
  private waiting: Done[] = [];
  private waitingForSync: Done[] = [];
  private turnScheduled = false;
  private rideScheduled = false;
  private heldForSync = 0;
  private syncing = false;
  private closed = false;
  private failed: PosternError | undefined;
  private syncFailed = false;
  /** After a failed sync the kernel may drop the pages, and the next sync still succeeds. */
  private mayHaveLost = false;

  constructor(
    readonly chain: Chain,
    private readonly appender: Appender,
    private readonly logger: Logger,
  ) {}

  /** Queues part of a line. The rest of it must follow before control returns to the event loop. */
  appendPart(text: string): void {
    this.text += text;
    if (this.text.length <= MAX_TEXT) return;
    this.encode();
    this.spilled = true;
  }

  /** Queues a line, or its last part, with its line feed. */
  append(text: string): void {
    this.appendPart(text);
    if (this.rideScheduled) return;
    this.rideScheduled = true;
    setTimeout(this.onRideOver, RIDE_MS);
  }

  whenWritten(done: Done): void {
    this.waiting.push(done);
    if (this.turnScheduled) return;
    this.turnScheduled = true;
    setImmediate(this.onTurnOver);
  }

  failure(): PosternError | undefined {
    return this.failed === undefined ? undefined : this.flush();
  }

  /** Writes all that is queued, now. */
  flush(): PosternError | undefined {
    if (this.closed) return this.failed;
    if (this.spilled) this.encode();
    this.spilled = false;
    this.chain.rotateIfDue();
    this.encode();
    this.chain.sealIfFull();
    try {
      this.appender.drain();
    } catch (error) {
      return this.fail(error);
    }
    this.slab.release();
    if (this.failed !== undefined && !this.syncFailed) {
      this.failed = undefined;
      if (this.mayHaveLost) this.logger.warn(MAY_HAVE_LOST);
      else this.logger.info("the audit log can be written again, and no event was lost");
      this.mayHaveLost = false;
    }
    return this.failed;
  }

  /** Signs all that is queued and makes it durable. */
  async checkpoint(): Promise<Seal> {
    const unwritten = this.flush();
    if (unwritten !== undefined && !this.syncFailed) throw unwritten;
    this.chain.sealIfAny();
    return this.syncLastSeal();
  }

  async close(): Promise<Seal> {
    this.encode();
    this.chain.seal("close");
    this.closed = true;
    const seal = this.syncLastSeal();
    this.failed = new PosternError(
      "audit_unavailable",
      "the audit log is closed, because the server is stopping",
      "Connect again when the server is back.",
    );
    try {
      return await seal;
    } finally {
      this.appender.close();
    }
  }

  get healthy(): boolean {
    return this.failed === undefined;
  }

  private async syncLastSeal(): Promise<Seal> {
    const seal = this.chain.lastSeal;
    try {
      this.appender.drain();
    } catch (error) {
      // A sync may be under way, and the files must stay open until it is over.
      await this.synced().catch(() => undefined);
      throw this.fail(error);
    }
    await this.synced();
    return seal;
  }

  private synced(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waitingForSync.push((error) => (error === undefined ? resolve() : reject(error)));
      void this.syncForWaiters();
    });
  }

  private readonly onRideOver = (): void => {
    this.rideScheduled = false;
    this.flush();
  };

  private readonly onTurnOver = (): void => {
    this.turnScheduled = false;
    const { waiting } = this;
    this.waiting = [];
    const error = this.flush();
    // Answers keep their order, also just after `sync: always` was switched off.
    if (this.syncAlways || this.heldForSync > 0) this.holdForSync(waiting, error);
    else for (const done of waiting) this.tell(done, error);
  };

  private holdForSync(waiting: Done[], writeError: PosternError | undefined): void {
    this.heldForSync++;
    this.waitingForSync.push((syncError) => {
      this.heldForSync--;
      for (const done of waiting) this.tell(done, writeError ?? syncError);
    });
    void this.syncForWaiters();
  }

  /** One sync serves all who began to wait before it started. */
  private async syncForWaiters(): Promise<void> {
    if (this.syncing) return;
    this.syncing = true;
    while (this.waitingForSync.length > 0) {
      const waiting = this.waitingForSync.splice(0);
      let error: PosternError | undefined;
      try {
        await this.appender.sync();
        this.syncFailed = false;
      } catch (cause) {
        this.syncFailed = this.mayHaveLost = true;
        error = this.fail(cause);
      }
      for (const done of waiting) done(error);
    }
    this.syncing = false;
  }

  /** One session's fault must not leave the others in its batch waiting. */
  private tell(done: Done, error: PosternError | undefined): void {
    try {
      done(error);
    } catch (fault) {
      this.logger.error({ err: fault }, "a session failed after its events were written");
    }
  }

  private encode(): void {
    if (this.text === "") return;
    this.chain.add(this.slab.encode(this.text));
    this.text = "";
  }

  private fail(cause: unknown): PosternError {
    if (this.failed === undefined) {
      this.logger.error({ err: cause }, "the audit log cannot be written; statements are refused");
    }
    const code = codeOf(cause) ?? "an unknown error";
    const isFull = code === "ENOSPC" || code === "EDQUOT";
    this.failed = new PosternError(
      "audit_unavailable",
      `the audit log cannot be written: ${isFull ? "the server's disk is full" : code}`,
      "Nothing runs unless it is on record. Ask an administrator to make room on the server's disk or mend it, then try again.",
      { cause },
    );
    return this.failed;
  }
}
