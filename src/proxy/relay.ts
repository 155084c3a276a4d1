import type { Duplex } from "node:stream";
import type { KeysOf } from "../audit/events/types.js";
import type { AuditLog } from "../audit/log.js";
import type { SessionRecorder } from "../audit/session-recorder.js";
import { PosternError, toPosternError } from "../common/errors.js";
import { sendAndClose } from "../common/streams.js";
import { BackendScanner } from "../wire/backend-scanner.js";
import { Backend, decodeError, encodeError } from "../wire/backend.js";
import { frame } from "../wire/body.js";
import { Frontend } from "../wire/frontend.js";
import { startConversation, type Conversation } from "./conversation/conversation.js";
import { endsWithReady } from "./conversation/pipeline.js";
import type { Work } from "./ending/work.js";
import { Gate } from "./gate.js";
import type { Allowance } from "./memory.js";
import type { ProxyObserver } from "./observer.js";
import { Pooler } from "./pooler.js";
import type { Upstream } from "./upstream/upstream.js";

/** What a client sent just before it left gets this long to finish. */
const LEAVING_GRACE_MS = 1000;
/** After this, postern stops waiting for a server that has no work left and does not close. */
const CLOSE_LIMIT_MS = 5000;
/** The server waits when this much is unsent. A stream's own mark would stop it at each TLS record. */
const UNSENT_BYTES = 128 * 1024;
/** An ended session's client gets this much of a message in progress, and then the reason. */
const LAST_BYTES = 16 * 1024 * 1024;

const LOST = "the connection to the database was lost";

export interface RelayOptions {
  readonly client: Duplex;
  readonly upstream: Upstream;
  readonly audit: AuditLog;
  readonly recorder: SessionRecorder;
  readonly maxMessageBytes: number;
  readonly allowance: Allowance;
  readonly observer?: ProxyObserver;
  readonly isReplication: boolean;
  /** If not, the session is over once its connection is closed. */
  readonly canCommit: boolean;
  /** The session waits for a pooler's backend, until it calls the result. */
  readonly noteWait: () => () => void;
  /** postern is ending the session. */
  readonly onEnd: (reason: string) => void;
  /** The session is over and its backend may be working. */
  readonly onUnfinished: (work: Work, reason: string) => void;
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
  private readonly pooler: Pooler | undefined;
  private readonly whenClosed: Promise<unknown>;
  private readonly timers: NodeJS.Timeout[] = [];
  private clientLeft = false;
  private ending: PosternError | undefined;
  private interrupted = false;
  private closedAt: number | undefined;
  private replacingError: PosternError | undefined;
  private activeAt = performance.now();
  private bytesFromClient = 0;
  private bytesToClient = 0;

  constructor(private readonly options: RelayOptions) {
    const { client, upstream, recorder, observer } = options;
    this.client = client;
    this.upstream = upstream;
    this.conversation = startConversation(recorder, observer);
    const { socket } = upstream;
    this.whenClosed = new Promise<void>((done) => {
      if (socket.closed) done();
      else socket.once("close", done);
    }).then(() => (this.closedAt = performance.now()));
    // A replication connection takes no extended-protocol message.
    if (upstream.isPooled() && !options.isReplication) {
      const send = (bytes: Buffer): void => {
        if (socket.writable) socket.write(bytes);
      };
      this.pooler = new Pooler(this.conversation.pipeline, send, options.noteWait);
    }
    this.gate = new Gate({
      ...options,
      upstream: socket,
      pooler: this.pooler,
      conversation: this.conversation,
      onFinished: () => {
        this.noteClientLeft();
        this.stop();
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

  /** Behind a pooler, that of the latest transaction; the made-up one if that is open and would not say. */
  get backendPid(): number | undefined {
    const { pooler, upstream } = this;
    if (pooler === undefined) return upstream.pid;
    return pooler.pid ?? (this.isAtRest || pooler.isAsking ? undefined : upstream.pid);
  }

  /** How long both sides have had nothing to do. Waiting for COPY data counts as idle. */
  get idleMs(): number {
    const isWorking =
      (this.isBusy && !this.conversation.pipeline.copyingIn) || this.pooler?.isAsking;
    return isWorking ? 0 : performance.now() - this.activeAt;
  }

  /** `greeting` is what the server said at login; the client hears it first. Never rejects. */
  async run(greeting: Buffer): Promise<RelayReport> {
    const client = this.client;
    const { socket } = this.upstream;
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

    await this.whenClosed;
    return this.finish();
  }

  /** Ends the session: stops its statement, and tells the client why. */
  end(error: PosternError): void {
    if (this.ending !== undefined || this.closedAt !== undefined) return;
    this.ending = error;
    this.options.onEnd(error.message);
    // Paused for a client that does not read, it would not show that the backend has gone.
    this.upstream.socket.resume();
    this.tellClient();
    this.interrupt();
  }

  private get isBusy(): boolean {
    return this.conversation.pipeline.size > 0;
  }

  /** Nothing that the session sent can still take effect. */
  private get isOver(): boolean {
    return this.gate.isAnswered || this.conversation.answers.aborted;
  }

  private get wasLost(): boolean {
    return !this.ending && !this.clientLeft && this.conversation.answers.fatalError === undefined;
  }

  private get reason(): string {
    if (this.ending) return this.ending.message;
    if (this.clientLeft) return "the client disconnected";
    const { fatalError } = this.conversation.answers;
    return fatalError === undefined ? LOST : `the database ended the session (${fatalError})`;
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
    if (this.pooler && this.gate.isStopped) this.stop();
  }

  private withholds(type: number): boolean {
    if (this.pooler?.owns(type)) return true;
    this.replacingError =
      type === Backend.Error ? this.conversation.pipeline.head?.refusal : undefined;
    return this.ending !== undefined || this.replacingError !== undefined;
  }

  private observe(type: number, size: number, body: Buffer): void {
    const { answers } = this.conversation;
    if (this.pooler?.owns(type)) {
      const isOwn = this.pooler.take(type, body);
      this.options.recorder.pooledPid = this.pooler.pid;
      if (isOwn) return;
      this.toClient(frame(type, body));
    }
    answers.message(type, size, body);
    if (type === Backend.Ready && !answers.inTransaction) this.pooler?.forget();
    if (this.replacingError === undefined || this.ending) return;
    const { fatal } = decodeError(body);
    this.toClient(fatal ? frame(type, body) : encodeError("ERROR", this.replacingError));
  }

  private toClient(bytes: Buffer): void {
    if (!this.client.writable) return;
    this.bytesToClient += bytes.length;
    const isFull = !this.client.write(bytes) && this.client.writableLength > UNSENT_BYTES;
    if (isFull && !this.ending) this.upstream.socket.pause();
    else if (isFull && this.client.writableLength > LAST_BYTES) this.client.destroy();
  }

  /** An error can only go between two messages, so it waits for the end of one in progress. */
  private tellClient(): void {
    if (!this.ending || !this.client.writable || !this.scanner.atBoundary) return;
    sendAndClose(this.client, encodeError("FATAL", this.ending));
  }

  private noteClientLeft(): void {
    if (this.clientLeft || this.ending || this.closedAt !== undefined) return;
    this.clientLeft = true;
    this.after(LEAVING_GRACE_MS, () => this.interrupt());
  }

  private stop(): void {
    const { gate, pooler } = this;
    gate.stop();
    gate.failCopy(this.reason);
    // While a client waits for a backend, a pooler reads nothing from it.
    if (pooler?.isAsking) this.upstream.socket.destroy();
    // A pooler drops the cancel of a client that has left, and lets its backend run on.
    else if (!pooler || this.isOver || this.conversation.pipeline.copyingIn) gate.takeLeave();
  }

  private interrupt(): void {
    if (this.interrupted) return;
    this.interrupted = true;
    this.stop();
    this.closeOnceOver();
    if (this.isOver) return;
    if (this.options.canCommit) this.options.onUnfinished(this.unfinished(), this.reason);
    else if (this.closedAt === undefined) {
      // A base backup reads nothing while it sends, and one that waits notices no close either.
      void this.upstream.cancel();
      this.upstream.cut();
    }
  }

  private closeOnceOver(): void {
    this.after(CLOSE_LIMIT_MS, () => {
      if (this.isOver) this.upstream.socket.destroy();
      else this.closeOnceOver();
    });
  }

  private unfinished(): Work {
    const { upstream, pooler } = this;
    const requests = [...this.conversation.pipeline];
    // After a cancel, the server skips to here.
    const resumesAt = requests.findIndex(
      ({ type }) => type === Frontend.Sync || endsWithReady(type),
    );
    return {
      kind: pooler ? "pooled" : "direct",
      pid: () => (upstream.isPooled() ? pooler?.pid : upstream.pid),
      knownAt: pooler?.knownAt ?? upstream.openedAt,
      activeAt: this.activeAt,
      texts: requests.flatMap(
        ({ execution, prepared }) => (execution ?? prepared)?.sql?.text ?? [],
      ),
      hasQueue: resumesAt >= 0 && requests.slice(resumesAt + 1).some(({ execution }) => execution),
      closed: this.whenClosed,
      lostAt: () => this.closedAt,
      isOver: () => this.isOver,
      cancel: () => upstream.cancel(),
      cut: () => upstream.cut(),
    };
  }

  private finish(): RelayReport {
    this.interrupt();
    for (const timer of this.timers) clearTimeout(timer);
    this.pooler?.stopWaiting();
    this.conversation.answers.close();

    const hint = "Connect again, and check whether the last statement took effect.";
    const canTell = this.wasLost && this.scanner.atBoundary;
    const lost = canTell ? new PosternError("unreachable", LOST, hint) : undefined;
    sendAndClose(this.client, lost && encodeError("FATAL", lost));
    return {
      reason: this.reason,
      error: this.ending,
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
