import { randomUUID } from "node:crypto";
import type { PosternError } from "../common/errors.js";
import { codeFor, encodeKeys, type AuditEvent } from "./events/types.js";
import { timestamp } from "./log/clock.js";
import type { Done, LogWriter } from "./log/writer.js";
import { SessionRecorder, type RecorderContext, type SessionFields } from "./session-recorder.js";

export type { SessionFields };

/** The write-ahead log, as those who record events see it. */
export class AuditLog {
  /** Each settles when a change that is being committed has brought its events here, or has failed. */
  readonly expected = new Set<Promise<void>>();
  /** A session of this process has no end on record, so the next start has to look for it. */
  hasOpenSession = false;

  constructor(
    private readonly writer: LogWriter,
    private readonly context: RecorderContext,
  ) {}

  /** Resolves once the event is written. If it rejects, the event stays queued for a later write. */
  record(event: AuditEvent): Promise<void> {
    return this.append([this.lineOf(event)]);
  }

  /** For what must not happen unless it is on record. A log known to fail queues nothing. */
  async recordFirst(event: AuditEvent): Promise<void> {
    this.requireWritable();
    await this.record(event);
  }

  /** The event as the log will have it, with its `uid` and its time. */
  lineOf(event: AuditEvent): string {
    return (
      `{"ei":0,"event":"${event.event}","code":"${codeFor(event)}","uid":"${randomUUID()}",` +
      `"time":"${timestamp()}","cluster_name":${JSON.stringify(this.context.clusterName)}` +
      `${encodeKeys(event)}}
`
    );
  }

  /** Like `record`, for what `lineOf` gave. */
  append(lines: readonly string[]): Promise<void> {
    for (const line of lines) this.writer.append(line);
    return new Promise((resolve, reject) => {
      this.writer.whenWritten((error) => (error === undefined ? resolve() : reject(error)));
    });
  }

  /**
   * Why nothing can be recorded now, if that is so. Queued events are never dropped, so ask this
   * before taking on work. It is free while the log is healthy; otherwise it tries to write again.
   */
  failure(): PosternError | undefined {
    return this.writer.failure();
  }

  requireWritable(): void {
    const failure = this.failure();
    if (failure !== undefined) throw failure;
  }

  /** Calls back, in order and never at once, when all that was recorded so far is in the file. */
  whenWritten(done: Done): void {
    this.writer.whenWritten(done);
  }

  /** `firstEi` is for a session that an earlier process began. */
  session(fields: SessionFields, firstEi = 0): SessionRecorder {
    return new SessionRecorder(this.writer, this.context, fields, firstEi);
  }
}
