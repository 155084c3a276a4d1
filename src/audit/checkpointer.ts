import { SECOND } from "../common/duration.js";
import type { Logger } from "../common/logger.js";
import { Turns } from "../common/turns.js";
import type { AuditLog } from "./log.js";
import type { Appender } from "./log/appender.js";
import type { Seal } from "./log/chain.js";
import type { LogWriter } from "./log/writer.js";

/** Short enough that an event is on disk within a second. */
const INTERVAL = 0.9 * SECOND;

interface CheckpointerParts {
  readonly log: AuditLog;
  readonly writer: LogWriter;
  readonly appender: Appender;
  readonly logger: Logger;
  /** Keeps a checkpoint that is on disk somewhere else too. */
  readonly anchor: (seal: Seal) => Promise<void>;
  readonly onDurable: (seal: Seal) => void;
}

/** Signs and syncs what is new each second, and only then tells the store and the sinks. */
export class Checkpointer {
  private durable: Seal | undefined;
  private anchored: Seal | undefined;
  private readonly turns = new Turns();
  private ticking = false;
  private completeAt = performance.now();
  private readonly timer = setInterval(() => void this.tick(), INTERVAL).unref();

  constructor(private readonly parts: CheckpointerParts) {}

  /** The time since all that was recorded was last signed and on disk. */
  get lagMs(): number {
    return performance.now() - this.completeAt;
  }

  /** Resolves when all that was recorded so far is signed and on disk. */
  now(): Promise<Seal> {
    return this.turns.run("", async () => {
      const { writer } = this.parts;
      writer.flush();
      writer.chain.sealIfAny();
      const { lastSeal } = writer.chain;
      if (lastSeal === this.anchored && writer.healthy) return lastSeal;
      this.leaveDetachedFile();
      return this.publish(await writer.checkpoint());
    });
  }

  /** The same, and lines that someone else appended are closed in, so that `verify` finds them. */
  beforeVerifying(): Promise<Seal> {
    const { writer, appender } = this.parts;
    const isWritten = writer.flush() === undefined;
    if (isWritten && appender.size > writer.chain.position.offset) writer.chain.seal("interval");
    return this.now();
  }

  close(): Promise<Seal> {
    clearInterval(this.timer);
    return this.turns.run("", async () => this.publish(await this.parts.writer.close()));
  }

  private async tick(): Promise<void> {
    if (this.ticking) return;
    this.ticking = true;
    const began = performance.now();
    try {
      await this.now();
      this.completeAt = began;
    } catch {
      // The writer reports a failure, and the next tick tries again.
    }
    this.ticking = false;
  }

  private async publish(seal: Seal): Promise<Seal> {
    const wasBehind = this.anchored !== this.durable;
    this.durable = seal;
    try {
      await this.parts.anchor(seal);
      this.anchored = seal;
    } catch (error) {
      if (!wasBehind) this.parts.logger.warn({ err: error }, "cannot store the audit checkpoint");
    }
    this.parts.onDurable(seal);
    return seal;
  }

  private leaveDetachedFile(): void {
    const { appender, writer, log, logger } = this.parts;
    const file = appender.detachedFile();
    if (file !== writer.chain.position.file) return;
    const message = `the audit file ${file} was removed or replaced while it was being written`;
    logger.error(message);
    writer.chain.rotate();
    log.record({ event: "audit.damaged", file, message }).catch(() => undefined);
  }
}
