import { Readable, Writable } from "node:stream";
import type { WebSocket } from "ws";
import type { Terminal } from "../../actions/shell.js";
import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import { printable } from "../../common/printable.js";
import type { MfaChallenge } from "../../contract/mfa.js";
import type {
  MfaChallengeFrame,
  MfaResponseFrame,
  ShellRequest,
  ShellServerFrame,
} from "../../contract/shell.js";
import { readFrame, readRequest } from "./frames.js";

const FIRST_FRAME_WITHIN = 10 * SECOND;
const LAST_WORDS_WITHIN = 10 * SECOND;
/** A browser takes frames as fast as they come, however far its drawing is behind. */
const MOST_UNACKNOWLEDGED = 256 * 1024;

const CLOSED_BY_BROWSER = new PosternError("session_ended", "the tab closed", "Connect again.");

/** The terminal at the other end of a WebSocket, as a pair of streams. */
export class BrowserTerminal implements Terminal {
  readonly request: Promise<ShellRequest>;
  readonly input = Object.assign(new Readable({ read: () => undefined }), { isTTY: true });
  readonly output = Object.assign(
    new Writable({ write: (chunk: Buffer, _, done) => this.send(chunk, done) }),
    { columns: 80, rows: 24 },
  );
  private readonly ending = new AbortController();
  /** Aborts with a PosternError: the tab or the login has gone, or a frame was wrong. */
  readonly ended = this.ending.signal;
  private flowControl = false;
  private unacknowledged = 0;
  private whenRoom: (() => void) | undefined;
  private whenAnswered: ((frame: MfaResponseFrame) => void) | undefined;

  constructor(
    private readonly socket: WebSocket,
    loginEnded: AbortSignal,
  ) {
    const onLoginEnded = (): void => this.end(loginEnded.reason);
    const impatience = setTimeout(() => {
      const message = `no first frame came within ${FIRST_FRAME_WITHIN / SECOND} seconds`;
      this.end(new PosternError("timed_out", message, "Send it as soon as the socket is open."));
    }, FIRST_FRAME_WITHIN);

    this.request = new Promise((resolve, reject) => {
      this.ended.addEventListener("abort", () => reject(this.ended.reason as Error));
      let isFirst = true;
      socket.on("message", (data: Buffer, isBinary) => {
        clearTimeout(impatience);
        try {
          if (isFirst) resolve(this.begin(readRequest(data, isBinary)));
          else this.receive(data, isBinary);
        } catch (error) {
          this.end(error);
        }
        isFirst = false;
      });
    });
    socket.on("close", () => {
      clearTimeout(impatience);
      loginEnded.removeEventListener("abort", onLoginEnded);
      this.end(CLOSED_BY_BROWSER);
    });
    loginEnded.addEventListener("abort", onLoginEnded);
    if (loginEnded.aborted) onLoginEnded();
  }

  /** Sends an MFA challenge, and waits for the answer for as long as it holds. */
  ask(challenge: MfaChallenge): Promise<MfaResponseFrame> {
    this.ended.throwIfAborted();
    const frame: MfaChallengeFrame = { type: "mfa_challenge", ...challenge };
    this.socket.send(JSON.stringify(frame));
    const late = new PosternError("timed_out", "no second factor came in time", "Connect again.");
    const timer = setTimeout(() => this.end(late), Date.parse(challenge.expires) - Date.now());
    return new Promise<MfaResponseFrame>((resolve, reject) => {
      this.whenAnswered = resolve;
      this.ended.addEventListener("abort", () => reject(this.ended.reason as Error));
    }).finally(() => {
      clearTimeout(timer);
      this.whenAnswered = undefined;
    });
  }

  /** Sends the last frame. An error is also written to the terminal, where the person is looking. */
  close(error?: PosternError): void {
    let frame: ShellServerFrame = { type: "close" };
    if (error !== undefined && error !== CLOSED_BY_BROWSER) {
      const { code, message, hint } = error;
      this.socket.send(Buffer.from(`ERROR: ${printable(message)}\r\nHINT: ${printable(hint)}\r\n`));
      frame = { type: "error", code, message, hint };
    }
    this.socket.send(JSON.stringify(frame));
    this.socket.close(1000);
  }

  private begin(request: ShellRequest): ShellRequest {
    this.flowControl = request.flow_control === true;
    this.output.columns = request.cols ?? this.output.columns;
    this.output.rows = request.rows ?? this.output.rows;
    return request;
  }

  private receive(data: Buffer, isBinary: boolean): void {
    if (isBinary) {
      // While the shell is not reading, nothing may pile up.
      const isRead = !this.input.isPaused() && !this.ended.aborted && !this.whenAnswered;
      if (isRead) this.input.push(data);
      return;
    }
    const frame = readFrame(data);
    if (frame.type === "close") this.end(CLOSED_BY_BROWSER);
    else if (frame.type === "mfa_response") this.whenAnswered?.(frame);
    else if (frame.type === "resize")
      Object.assign(this.output, { columns: frame.cols, rows: frame.rows });
    else {
      this.unacknowledged = Math.max(0, this.unacknowledged - frame.bytes);
      this.proceedIfRoom();
    }
  }

  private send(chunk: Buffer, done: () => void): void {
    this.unacknowledged += chunk.length;
    // An error here means that the socket has closed, which ends the shell by itself.
    this.socket.send(chunk, () => {
      this.whenRoom = done;
      this.proceedIfRoom();
    });
  }

  private proceedIfRoom(): void {
    if (this.flowControl && this.unacknowledged >= MOST_UNACKNOWLEDGED) return;
    const { whenRoom } = this;
    this.whenRoom = undefined;
    whenRoom?.();
  }

  private end(reason: unknown): void {
    if (this.ended.aborted) return;
    this.ending.abort(reason);
    this.flowControl = false;
    this.proceedIfRoom();
    setTimeout(() => this.socket.terminate(), LAST_WORDS_WITHIN).unref();
  }
}
