import type { Logger } from "../common/logger.js";

/** Runs chores one at a time, in the background. One that fails is logged, and the rest go on. */
export class Upkeep {
  private queue = Promise.resolve();
  private readonly waiting = new Set<string>();
  private readonly timers: NodeJS.Timeout[] = [];
  private stopped = false;

  constructor(private readonly logger: Logger) {}

  /** `what` completes "cannot ...". A chore that is already waiting is not queued twice. */
  soon(what: string, chore: () => Promise<void>): void {
    if (this.waiting.has(what)) return;
    this.waiting.add(what);
    this.queue = this.queue
      .then(() => (this.waiting.delete(what) && !this.stopped ? chore() : undefined))
      .catch((error: unknown) => {
        if (!this.stopped) this.logger.warn({ err: error }, `cannot ${what}`);
      });
  }

  every(period: number, schedule: () => void): void {
    this.timers.push(setInterval(schedule, period).unref());
  }

  /** Resolves when the chore under way has ended. */
  stop(): Promise<void> {
    this.stopped = true;
    this.timers.forEach(clearInterval);
    return this.queue;
  }
}
