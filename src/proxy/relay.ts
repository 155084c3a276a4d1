import type { Duplex } from "node:stream";
import type { KeysOf } from "../audit/events/types.js";
import type { AuditLog } from "../audit/log.js";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { PosternError, toPosternError } from "../common/errors.js";
import { sendAndClose } from "../common/streams.js";
import { BackendScanner } from "../wire/backend-scanner.js";
import { Backend, decodeError, encodeError } from "../wire/backend.js";
import { frame } from "../wire/body.js";
import { startConversation, type Conversation } from "./conversation/conversation.js";
import { Gate } from "./gate.js";
import type { Allowance } from "./memory.js";
import type { ProxyObserver } from "./observer.js";
import type { Upstream } from "./upstream/upstream.js";

/** What a client sent just before it left gets this long to finish. */
const LEAVING_GRACE_MS = 1000;
/** A statement can catch a cancel, so one that outlasts this has its backend ended. */
const CANCEL_GRACE_MS = 400;
/** After this, postern stops waiting for a server that does not close. */
const CLOSE_LIMIT_MS = 5000;
/** The server waits when this much is unsent. A stream's own mark would stop it at each TLS record. */
const UNSENT_BYTES = 128 * 1024;

export interface RelayOptions {
  readonly client: Duplex;
  readonly upstream: Upstream;
  readonly audit: AuditLog;
  readonly recorder: SessionRecorder;
  readonly maxMessageBytes: number;
  readonly allowance: Allowance;
  readonly observer?: ProxyObserver;
}

export interface RelayReport {
  readonly reason: string;
  /** Set if postern ended the session. */
  readonly error?: PosternError;
  /** As keys of `db.session.end`. */
  readonly counts: Partial<KeysOf<"db.session.end">>;
}

/** Carries a session's bytes both ways, with backpressure, until the server's end has closed. */
export class Relay {
  private readonly client: Duplex;
  private readonly upstream: Upstream;
  private readonly conversation: Conversation;
  private readonly gate: Gate;
  private readonly scanner: BackendScanner;
  private readonly timers: NodeJS.Timeout[] = [];
  private clientLeft = false;
  private ending: PosternError | undefined;
  private interrupted = false;
  private closed = false;
  private replacingError: PosternError | undefined;
  private activeAt = performance.now();
  private bytesFromClient = 0;
  private bytesToClient = 0;

  constructor(options: RelayOptions) {
    const { client, upstream, recorder, observer } = options;
    this.client = client;
    this.upstream = upstream;
    this.conversation = startConversation(recorder, observer);
    this.gate = new Gate({
      ...options,
      upstream: upstream.socket,
      conversation: this.conversation,
      onFinished: () => {
        this.noteClientLeft();
        this.gate.stop();
      },
      onFault: (error) => this.end(error),
    });
    this.scanner = new BackendScanner({
      withholds: (type) => this.withholds(type),
      message: (type, size, body) => this.observe(type, size, body),
      forward: (bytes) => this.toClient(bytes),
    });
  }

  get statements(): number {
    return this.gate.statements;
  }

  /** No statement is running and no transaction is open, so ending it now loses no work. */
  get isAtRest(): boolean {
    const { inTransaction, awaitsSync } = this.conversation.answers;
    return !this.isBusy && !inTransaction && !awaitsSync && !this.gate.hasInput;
  }

  /** How long both sides have had nothing to do. Waiting for COPY data counts as idle. */
  get idleMs(): number {
    const isWorking = this.isBusy && !this.conversation.pipeline.copyingIn;
    return isWorking ? 0 : performance.now() - this.activeAt;
  }

  /** `greeting` is what the server said at login; the client hears it first. Never rejects. */
  async run(greeting: Buffer): Promise<RelayReport> {
    const client = this.client;
    const { socket } = this.upstream;
    const closed = socket.closed ? undefined : new Promise((done) => socket.once("close", done));
    const leave = this.guarded(() => {
      this.noteClientLeft();
      socket.resume();
      this.gate.endInput();
    });
    const fromServer = this.guarded((chunk: Buffer) => this.fromServer(chunk));
    const fromClient = this.guarded((chunk: Buffer) => this.fromClient(chunk));
    const advance = this.guarded(() => this.gate.advance());

    fromServer(greeting);
    socket.on("data", fromServer).on("drain", advance).resume();
    client.on("data", fromClient).on("drain", () => socket.resume());
    client.once("end", leave).once("close", leave).resume();
    if (client.destroyed || client.readableEnded) leave(undefined);

    await closed;
    return this.finish();
  }

  /** Ends the session: stops its statement, and tells the client why. */
  end(error: PosternError): void {
    if (this.ending !== undefined || this.closed) return;
    this.ending = error;
    this.tellClient();
    this.interrupt();
  }

  private get isBusy(): boolean {
    return this.conversation.pipeline.size > 0;
  }

  private fromClient(chunk: Buffer): void {
    this.bytesFromClient += chunk.length;
    this.activeAt = performance.now();
    this.gate.receive(chunk);
  }

  private fromServer(chunk: Buffer): void {
    if (this.isBusy) this.activeAt = performance.now();
    this.scanner.scan(chunk);
    if (this.ending) this.tellClient();
    this.gate.advance();
  }

  private withholds(type: number): boolean {
    this.replacingError =
      type === Backend.Error ? this.conversation.pipeline.head?.refusal : undefined;
    return this.ending !== undefined || this.replacingError !== undefined;
  }

  private observe(type: number, size: number, body: Buffer): void {
    this.conversation.answers.message(type, size, body);
    if (this.replacingError === undefined || this.ending) return;
    const { fatal } = decodeError(body);
    this.toClient(fatal ? frame(type, body) : encodeError("ERROR", this.replacingError));
  }

  private toClient(bytes: Buffer): void {
    if (!this.client.writable) return;
    this.bytesToClient += bytes.length;
    const isFull = !this.client.write(bytes) && this.client.writableLength > UNSENT_BYTES;
    if (isFull) this.upstream.socket.pause();
  }

  /** An error can only go between two messages, so it waits for the end of one in progress. */
  private tellClient(): void {
    if (!this.ending || !this.client.writable || !this.scanner.atBoundary) return;
    sendAndClose(this.client, encodeError("FATAL", this.ending));
    this.upstream.socket.resume();
  }

  private noteClientLeft(): void {
    if (this.clientLeft || this.ending || this.closed) return;
    this.clientLeft = true;
    this.after(LEAVING_GRACE_MS, () => this.interrupt());
  }

  private interrupt(): void {
    if (this.interrupted) return;
    this.interrupted = true;
    this.gate.stop();
    const upstream = this.upstream;
    this.after(CLOSE_LIMIT_MS, () => upstream.socket.destroy());
    if (!this.isBusy) return;

    // A cancel stops one statement, and would let those queued behind it start.
    const queued = [...this.conversation.pipeline].flatMap(({ execution }) => execution ?? []);
    const isAlone = new Set(queued).size <= 1;
    if (isAlone) void upstream.cancel();
    this.after(isAlone ? CANCEL_GRACE_MS : 0, () => void upstream.terminate());
  }

  private finish(): RelayReport {
    this.closed = true;
    for (const timer of this.timers) clearTimeout(timer);
    this.gate.stop();
    const { answers } = this.conversation;
    answers.close();

    const error = this.ending;
    const wasLost = !error && !this.clientLeft && answers.fatalError === undefined;
    const lost = new PosternError(
      "unreachable",
      "the connection to the database was lost",
      "Connect again, and check whether the last statement took effect.",
    );
    const canTell = wasLost && this.scanner.atBoundary;
    sendAndClose(this.client, canTell ? encodeError("FATAL", lost) : undefined);

    const fromServer = wasLost
      ? lost.message
      : `the database ended the session (${answers.fatalError ?? ""})`;
    return {
      reason: error?.message ?? (this.clientLeft ? "the client disconnected" : fromServer),
      error,
      counts: {
        statements: this.gate.statements,
        refused_statements: this.gate.refused,
        bytes_from_client: this.bytesFromClient,
        bytes_to_client: this.bytesToClient,
      },
    };
  }

  private after(delayMs: number, action: () => void): void {
    this.timers.push(setTimeout(action, delayMs));
  }

  /** Whatever goes wrong while bytes are handled ends this session, never the process. */
  private guarded<T>(handler: (value: T) => void): (value: T) => void {
    return (value) => {
      try {
        handler(value);
      } catch (error) {
        this.end(toPosternError(error));
        this.upstream.socket.destroy();
      }
    };
  }
}
