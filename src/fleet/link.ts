import { connect, type ClientHttp2Session, type ClientHttp2Stream } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import { SECOND } from "../common/duration.js";
import { toPosternError, type PosternError } from "../common/errors.js";
import { sendAndClose } from "../common/streams.js";
import {
  destroySoon,
  failureOf,
  HEARTBEAT,
  HTTP2_OPTIONS,
  LONGEST_SILENCE,
  MAX_MESSAGE_BYTES,
  PATHS,
  receive,
  send,
  TUNNEL_WINDOW,
  type Answer,
  type Call,
  type Report,
  type State,
  type ToServer,
} from "../contract/agent-link.js";

const MAX_ANSWER_BYTES = 64 * 1024;
const TIME_TO_APPLY = 5 * SECOND;
const TIME_TO_HEAR_REFUSAL = SECOND;

/** The server's end of one tunnel. */
export class Link {
  /** Until it reports, the agent may yet find that it has a tunnel to this server already. */
  hasReported = false;
  isDraining = false;
  heardAt = Date.now();
  /** When it last failed to open a connection, or was slow to. */
  failedAt = 0;
  private readonly session: ClientHttp2Session;
  private readonly control: ClientHttp2Stream;
  private readonly streams = new Set<ClientHttp2Stream>();
  private told = { text: "", number: 0, applied: Promise.resolve() };
  private onApplied: (() => void) | undefined;
  private ending: string | undefined;

  constructor(
    private readonly socket: TLSSocket,
    readonly remoteAddress: string,
  ) {
    this.session = connect("https://agent", { ...HTTP2_OPTIONS, createConnection: () => socket });
    this.session.on("error", () => this.cut());
    this.session.once("connect", () => {
      if (!this.session.destroyed) this.session.setLocalWindowSize(TUNNEL_WINDOW);
    });
    this.control = this.request(PATHS.control);
  }

  get load(): number {
    return this.streams.size;
  }

  get isOpen(): boolean {
    return this.ending === undefined && !this.session.closed && !this.session.destroyed;
  }

  /** Listens to the agent until the tunnel closes, and gives the reason. */
  async run(server: string, onReport: (report: Report) => Promise<void>): Promise<string> {
    let silentBeats = 0;
    // Beats are counted, not timed, so that a stall of this process is not blamed on the agent.
    const heart = setInterval(() => {
      if (++silentBeats * HEARTBEAT > LONGEST_SILENCE) this.cut("its heartbeats stopped");
      else send(this.control, { type: "heartbeat" });
    }, HEARTBEAT);
    send(this.control, { type: "welcome", server });
    try {
      while (this.ending === undefined) {
        const message = (await receive(this.control)) as ToServer;
        silentBeats = 0;
        this.heardAt = Date.now();
        if (message.type === "report") await onReport(message);
        if (message.type === "applied" && message.number === this.told.number) this.onApplied?.();
        if (message.type === "draining") this.isDraining = true;
      }
    } catch (error) {
      if (!this.control.readableEnded && !this.control.destroyed)
        this.refuse(toPosternError(error));
    }
    clearInterval(heart);
    if (this.ending === undefined) this.cut();
    return this.ending ?? "";
  }

  /** Sends the state if it is news. Resolves when the agent has stored it, or has had its time. */
  tell({ cert, ...state }: State): Promise<void> {
    const text = JSON.stringify(state);
    if (this.control.writableLength > MAX_MESSAGE_BYTES) this.cut("it stopped reading");
    else if (text !== this.told.text || cert !== undefined) {
      const number = this.told.number + 1;
      const earlier = this.onApplied;
      const applied = new Promise<void>((resolve) => (this.onApplied = resolve));
      const limited = Promise.race([applied, sleep(TIME_TO_APPLY, undefined, { ref: false })]);
      this.told = { text, number, applied: limited.then(earlier) };
      send(this.control, { type: "state", number, cert, ...state });
    }
    return this.told.applied;
  }

  /** The stream is left open, and the caller closes it. */
  async call(
    path: string,
    call: Call,
    signal: AbortSignal,
  ): Promise<{ answer: Answer; stream: ClientHttp2Stream }> {
    const stream = this.request(path);
    this.streams.add(stream);
    stream.once("close", () => this.streams.delete(stream));
    const giveUp = (): void => sendAndClose(stream);
    signal.addEventListener("abort", giveUp);
    try {
      send(stream, call);
      const answer = await receive(stream, MAX_ANSWER_BYTES);
      signal.throwIfAborted();
      return { answer, stream };
    } catch (error) {
      giveUp();
      throw error;
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
  }

  /** Ends all that it carries at once, tells the agent why, and closes. */
  refuse(error: PosternError): void {
    if (this.ending !== undefined) return;
    this.ending = error.message;
    send(this.control, { type: "refusal", error: failureOf(error) });
    this.control.end();
    destroySoon(...this.streams);
    setTimeout(() => this.cut(error.message), TIME_TO_HEAR_REFUSAL).unref();
  }

  cut(reason = this.isDraining ? "the agent stopped" : "the connection was lost"): void {
    this.ending ??= reason;
    destroySoon(this.session, this.socket);
  }

  private request(path: string): ClientHttp2Stream {
    return this.session.request({ ":method": "POST", ":path": path }).on("error", () => {
      // A close follows, and whoever uses the stream acts on that.
    });
  }
}
