import { setTimeout as delay } from "node:timers/promises";
import { MINUTE, parseDuration, SECOND } from "../../common/duration.js";
import { toPosternError } from "../../common/errors.js";
import type { Logger } from "../../common/logger.js";
import type { Output } from "../../contract/routes.js";
import type { Position } from "../log/files.js";
import { loadCursor, saveCursor, type Records } from "../log/records.js";
import { SHARED, type Destination } from "../sinks/sink.js";
import type { LogReader } from "../worker/reader.js";

const FIRST_RETRY = 0.5 * SECOND;
const LONGEST_RETRY = MINUTE;
/** Searches lack what the shared database lacks. */
const LONGEST_SHARED_RETRY = SECOND;

export interface ShipperParts {
  readonly serverId: string;
  readonly records: Records;
  readonly reader: LogReader;
  readonly logger: Logger;
}

export type SinkStatus = Output<"GET /v1/audit/status">["sinks"][number];

/** Keeps one sink up with the log: at least once, from a cursor in the store, backing off on failure. */
export class Shipper {
  /** Unknown until the store has been asked. */
  cursor: Position | undefined;
  private failure: { since: Date; message: string } | undefined;
  /** When the oldest event that it lacks was ready to send. */
  private behindSince = performance.now();
  private wake: () => void = () => undefined;
  private readonly finishing = new AbortController();
  private readonly stopping = new AbortController();
  private readonly done: Promise<void>;

  /** A new sink begins with the file that `durable` is in. `previous` is its namesake's end. */
  constructor(
    readonly config: Destination,
    private readonly parts: ShipperParts,
    private durable: Position,
    previous: Promise<void>,
  ) {
    const start = { file: durable.file, offset: 0 };
    this.done = previous.then(() => this.run(start));
  }

  get status(): SinkStatus {
    return {
      name: this.config.name,
      type: this.config.type,
      caught_up: this.isCaughtUp(),
      file: this.cursor?.file,
      failing_since: this.failure?.since.toISOString(),
      error: this.failure?.message,
    };
  }

  get lagMs(): number {
    return this.isCaughtUp() ? 0 : performance.now() - this.behindSince;
  }

  advance(durable: Position): void {
    if (this.isCaughtUp()) this.behindSince = performance.now();
    this.durable = durable;
    this.wake();
  }

  /** Sends what is left, for up to `graceMs`. The rest goes after the next start. */
  async stop(graceMs: number): Promise<void> {
    const deadline = setTimeout(() => this.stopping.abort(), graceMs);
    this.finishing.abort();
    this.wake();
    await this.done;
    clearTimeout(deadline);
  }

  private isCaughtUp(): boolean {
    return this.cursor?.file === this.durable.file && this.cursor.offset >= this.durable.offset;
  }

  private async run(start: Position): Promise<void> {
    const { signal } = this.finishing;
    const interval = parseDuration(
      this.config.batch_interval ?? (this.config.type === "s3" ? "1m" : "0"),
    );
    const longest = this.config === SHARED ? LONGEST_SHARED_RETRY : LONGEST_RETRY;
    for (let retry = FIRST_RETRY; ;) {
      const isLastRound = signal.aborted;
      const sent = await this.catchUp(start);
      if (isLastRound || this.stopping.signal.aborted) return;
      const pause = sent ? Math.min(interval, 60 * MINUTE) : retry * (1 - Math.random() / 4);
      retry = sent ? FIRST_RETRY : Math.min(retry * 2, longest);
      await delay(pause, undefined, { signal, ref: false }).catch(() => undefined);
      while (this.isCaughtUp() && !this.finishing.signal.aborted) {
        await new Promise<void>((resolve) => (this.wake = resolve));
      }
    }
  }

  private async catchUp(start: Position): Promise<boolean> {
    const { config, durable: before } = this;
    const { serverId, records, reader, logger } = this.parts;
    const key = `${serverId}/${config.name}`;
    const began = performance.now();
    try {
      this.cursor ??= await loadCursor(records, key, start);
      if (this.isCaughtUp()) return true;
      const shipment = { config, serverId, after: this.cursor, before };
      for await (const reached of reader.stream("ship", shipment, this.stopping)) {
        this.cursor = reached;
        await saveCursor(records, key, reached);
      }
      this.cursor = before;
      this.behindSince = began;
      if (this.failure !== undefined)
        logger.info({ sink: config.name }, "the audit sink has caught up");
      this.failure = undefined;
      return true;
    } catch (error) {
      if (this.stopping.signal.aborted) return false;
      const { message, hint } = toPosternError(error);
      if (this.failure?.message !== message) {
        logger.warn(
          { sink: config.name, err: error, hint },
          "an audit sink fails; events wait for it",
        );
      }
      this.failure = { since: this.failure?.since ?? new Date(), message };
      return false;
    }
  }
}
