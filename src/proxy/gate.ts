import type { Duplex } from "node:stream";
import { serialize } from "pg-protocol";
import type { AuditLog } from "../audit/log.js";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { toPosternError, type PosternError } from "../common/errors.js";
import { writeTogether } from "../common/streams.js";
import { FrontendFrames, type FrontendFrame } from "../wire/frontend-frames.js";
import { Frontend } from "../wire/frontend.js";
import type { Conversation } from "./conversation/conversation.js";
import { ProtocolRequest } from "./conversation/request.js";
import type { Allowance } from "./memory.js";
import type { Pooler } from "./pooler.js";
import { noRoom, standInFor, tooLarge } from "./stand-in.js";

/** How much of a client's input is buffered while it has to wait. */
const READ_AHEAD_BYTES = 64 * 1024;
/** A short Bind can stand for a long text, so a batch is cut by the text that it puts on record. */
const BATCH_TEXT = 1 << 20;
/** A session with no room left must still be able to say DEALLOCATE or ROLLBACK. */
const SHORT_QUERY_BYTES = 256;
const ROOM_WAIT_MS = 30_000;
const ROOM_POLL_MS = 20;

interface Outgoing {
  /** None for a message that the server would ignore. */
  bytes: Buffer | undefined;
  /** None for bytes that get no answer and need no record. */
  readonly request: ProtocolRequest | undefined;
}

export interface GateOptions {
  readonly client: Duplex;
  readonly upstream: Duplex;
  readonly conversation: Conversation;
  readonly audit: AuditLog;
  readonly recorder: SessionRecorder;
  readonly maxMessageBytes: number;
  readonly allowance: Allowance;
  readonly pooler: Pooler | undefined;
  /** The client has no more to say, and all that it said has gone to the server. */
  readonly onFinished: () => void;
  readonly onFault: (error: PosternError) => void;
}

/** The way from client to server. A statement passes only once its event is in the audit log. */
export class Gate {
  statements = 0;
  refused = 0;
  isStopped = false;
  private readonly frames: FrontendFrames;
  /** The next frame, if it waits for the server's answers or for memory. */
  private waiting: FrontendFrame | undefined;
  /** Bytes that made no sense. What came before them is answered first, as PostgreSQL does. */
  private fault: PosternError | undefined;
  private withoutRoomSince: number | undefined;
  private roomTimer: NodeJS.Timeout | undefined;
  private flushed = false;
  /** The batch that waits for the audit log, and stays here if the gate stops meanwhile. */
  private unsent: Outgoing[] | undefined;
  private paused = false;
  private inputEnded = false;
  private terminated = false;
  private hasLeft = false;

  constructor(private readonly options: GateOptions) {
    const { maxMessageBytes, allowance, conversation } = options;
    const { pipeline } = conversation;
    this.frames = new FrontendFrames((type, size) => {
      if (size > maxMessageBytes) return false;
      if (type === Frontend.Query && size <= SHORT_QUERY_BYTES && pipeline.size === 0) return true;
      return allowance.fits(pipeline.heldBytes + size);
    });
  }

  /** Some of what the client sent has not gone to the server yet. */
  get hasInput(): boolean {
    return this.frames.buffered > 0 || this.waiting !== undefined;
  }

  receive(chunk: Buffer): void {
    if (this.isStopped || this.terminated || this.fault) return;
    this.frames.push(chunk);
    this.advance();
  }

  endInput(): void {
    this.inputEnded = true;
    this.advance();
  }

  /** The server has answered all that it was sent. */
  get isAnswered(): boolean {
    const { head } = this.options.conversation.pipeline;
    return head === undefined || (this.unsent?.some(({ request }) => request === head) ?? false);
  }

  /** Lets nothing more through. */
  stop(): void {
    if (this.isStopped) return;
    this.isStopped = true;
    clearTimeout(this.roomTimer);
    const { client, upstream, pooler } = this.options;
    if (pooler && !this.isAnswered && this.atBoundary && upstream.writable) {
      upstream.write(serialize.flush());
    }
    client.resume();
  }

  /** Once stopped, fails a COPY that waits for data. To any other message, it would blame the protocol. */
  failCopy(reason: string): void {
    const { upstream, conversation } = this.options;
    if (!conversation.pipeline.copyingIn || !this.atBoundary || !upstream.writable) return;
    conversation.pipeline.copyingIn = false;
    if (!this.hasLeft) upstream.write(serialize.copyFail(reason));
  }

  /** Once stopped, tells the server to close after what it has. */
  takeLeave(): void {
    const { upstream } = this.options;
    if (this.hasLeft || !upstream.writable) return;
    this.hasLeft = true;
    // With work left, this end stays open so that it can still be cut.
    if (this.atBoundary && !this.isAnswered) upstream.write(serialize.end());
    else upstream.end(this.atBoundary ? serialize.end() : undefined);
  }

  /** Sends what can be sent. Call it whenever the server has answered or has made room. */
  advance(): void {
    const { client, upstream, conversation, allowance } = this.options;
    const { pipeline } = conversation;
    while (!this.isBlocked && this.sendBatch());
    if (this.isStopped) return;

    const waiting = this.waiting?.kind === "message" ? this.waiting.bytes.length : 0;
    allowance.hold(pipeline.heldBytes + this.frames.collecting + waiting);
    const mustPause =
      (this.isBlocked || this.waiting !== undefined) && this.frames.buffered > READ_AHEAD_BYTES;
    if (mustPause !== this.paused) client[mustPause ? "pause" : "resume"]();
    this.paused = mustPause;
    if (this.isBlocked) return;

    if (this.fault && (pipeline.size === 0 || pipeline.copyingIn)) {
      this.options.onFault(this.fault);
    } else if (this.waiting || this.fault) {
      if (!this.flushed && pipeline.needsFlush) upstream.write(serialize.flush());
      this.flushed = true;
    } else if (this.terminated || this.inputEnded) {
      this.options.onFinished();
    }
  }

  /** What has gone to the server ends with a whole message. */
  private get atBoundary(): boolean {
    return this.unsent ? this.unsent[0]?.request !== undefined : this.frames.atBoundary;
  }

  private get isBlocked(): boolean {
    return this.isStopped || this.unsent !== undefined || this.options.upstream.writableNeedDrain;
  }

  private sendBatch(): boolean {
    if (this.frames.buffered === 0 && this.waiting === undefined) return false;
    const { audit, conversation } = this.options;
    const wasSkipping = conversation.pipeline.skipping;
    const batch = this.readBatch();

    let isRecorded = false;
    for (const { request } of batch) {
      if (request?.record === undefined) continue;
      request.record();
      // It holds the message's bytes, and the request stays until it is answered.
      request.record = undefined;
      isRecorded = true;
    }
    if (wasSkipping) conversation.answers.skipToSync();

    if (isRecorded) {
      this.unsent = batch;
      audit.whenWritten((error) => {
        if (this.isStopped) return;
        this.unsent = undefined;
        if (error) this.refuseAll(batch, error);
        this.write(batch);
        this.advance();
      });
    } else {
      this.write(batch);
    }
    return batch.length > 0;
  }

  private readBatch(): Outgoing[] {
    const batch: Outgoing[] = [];
    const logFailure = this.options.audit.failure();
    let frame: FrontendFrame | undefined;
    try {
      for (let text = 0; text < BATCH_TEXT && !this.terminated && !this.fault;) {
        frame = this.waiting?.kind === "message" ? this.waiting : undefined;
        frame ??= this.frames.next();
        const outgoing = frame && this.outgoing(frame, logFailure);
        this.waiting = outgoing ? undefined : frame;
        if (outgoing === undefined) break;
        this.flushed = false;
        this.withoutRoomSince = undefined;
        batch.push(outgoing);
        text += outgoing.request?.execution?.sql?.text.length ?? 0;
      }
    } catch (error) {
      this.waiting = undefined;
      this.noteFault(error, frame?.kind === "message" ? frame.bytes : this.frames.nextHeader);
    }
    return batch;
  }

  private outgoing(
    frame: FrontendFrame,
    logFailure: PosternError | undefined,
  ): Outgoing | undefined {
    const { pipeline, intake, answers } = this.options.conversation;
    if (frame.kind === "copy-data") {
      answers.countCopyIn(frame.payload);
      return { bytes: frame.bytes, request: undefined };
    }
    if (frame.type === Frontend.Terminate) {
      this.terminated = true;
      return { bytes: undefined, request: undefined };
    }
    if (frame.kind === "message" && frame.type === Frontend.Flush)
      return { bytes: frame.bytes, request: undefined };
    if (intake.mustWait(frame.type) || this.options.pooler?.holdsBack(frame.type)) return undefined;

    let request =
      frame.kind === "message"
        ? intake.read(frame.type, frame.bytes)
        : this.unaccepted(frame.type, frame.size);
    if (request === undefined) return undefined;
    if (logFailure !== undefined) {
      if (request.isStatement) request = this.refusal(frame.type, logFailure);
      request.record = undefined;
    }
    if (request.isStatement && frame.type !== Frontend.Parse) this.statements++;

    const bytes =
      frame.kind === "message" && !request.refusal ? frame.bytes : standInFor(frame.type);
    // Leaving these out, rather than trusting the server to, keeps "not run" true in every case.
    const isSkipped = pipeline.skipping && frame.type !== Frontend.Sync;
    pipeline.push(request);
    return { bytes: isSkipped ? undefined : bytes, request };
  }

  /** Undefined while there is hope of room for it. */
  private unaccepted(type: number, size: number): ProtocolRequest | undefined {
    const { recorder, maxMessageBytes, allowance } = this.options;
    this.withoutRoomSince ??= performance.now();
    if (size <= maxMessageBytes && performance.now() - this.withoutRoomSince < ROOM_WAIT_MS) {
      this.roomTimer ??= setTimeout(() => {
        this.roomTimer = undefined;
        this.advance();
      }, ROOM_POLL_MS);
      return undefined;
    }

    this.frames.drop();
    const error =
      size > maxMessageBytes
        ? tooLarge(size, maxMessageBytes)
        : noRoom(size, allowance.personalLimit);
    const request = this.refusal(type, error);
    request.record = (): void => {
      recorder.event({
        event: "db.session.query.failed",
        db_query: "",
        success: false,
        error: error.message,
      });
    };
    return request;
  }

  private refusal(type: number, refusal: PosternError): ProtocolRequest {
    this.refused++;
    const request = new ProtocolRequest(type, this.options.conversation.pipeline.segment, 0);
    request.refusal = refusal;
    return request;
  }

  private refuseAll(batch: Outgoing[], error: PosternError): void {
    for (const outgoing of batch) {
      if (!outgoing.request?.isStatement || !outgoing.bytes) continue;
      this.refused++;
      outgoing.request.refusal = error;
      outgoing.bytes = standInFor(outgoing.request.type);
    }
  }

  private write(batch: Outgoing[]): void {
    const pieces: Buffer[] = [];
    for (const { bytes } of batch) if (bytes) pieces.push(bytes);
    writeTogether(this.options.upstream, pieces);
  }

  private noteFault(error: unknown, bytes: Buffer): void {
    this.fault = toPosternError(error);
    if (this.fault.code !== "protocol_violation") return;
    // Only the header: the rest cannot be read, so any secret in it could not be redacted.
    const payload = bytes.toString("base64", 0, 5);
    const { recorder } = this.options;
    recorder.event({ event: "db.session.malformed_packet", payload, error: this.fault.message });
  }
}
