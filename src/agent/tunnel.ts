import {
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { TLSSocket } from "node:tls";
import { PosternError } from "../common/errors.js";
import {
  destroySoon,
  HEARTBEAT,
  HTTP2_OPTIONS,
  LONGEST_SILENCE,
  PATHS,
  receive,
  send,
  TUNNEL_WINDOW,
  type State,
  type ToAgent,
  type ToServer,
} from "../contract/agent-link.js";
import { errorFrom } from "../contract/answer.js";

export interface TunnelListener {
  /** The first word of a server that lets the agent in. */
  welcome(server: string): void;
  state(state: State): Promise<void>;
  call(stream: ServerHttp2Stream, path: string | undefined): void;
}

/** The agent's end of one tunnel. */
export class Tunnel {
  /** Gives the reason. */
  readonly closed: Promise<PosternError>;
  private readonly session: ServerHttp2Session;
  private control: ServerHttp2Stream | undefined;
  private silentBeats = 0;
  private reason: PosternError | undefined;

  constructor(
    private readonly socket: TLSSocket,
    private readonly listener: TunnelListener,
  ) {
    const heart = setInterval(() => this.beat(), HEARTBEAT);
    this.closed = new Promise((resolve) => {
      socket.once("close", () => {
        clearInterval(heart);
        resolve(this.reason ?? lost("the connection closed"));
      });
    });
    this.session = performServerHandshake(socket, HTTP2_OPTIONS);
    this.session.on("error", () => this.close());
    this.session.setLocalWindowSize(TUNNEL_WINDOW);
    this.session.on("stream", (stream, { ":path": path }) => {
      stream.on("error", () => {
        // A close follows, and whoever uses the stream acts on that.
      });
      if (stream.destroyed || stream.closed) return;
      stream.respond({ ":status": 200 });
      if (path === PATHS.control && this.control === undefined) void this.listen(stream);
      else listener.call(stream, path);
    });
  }

  send(message: ToServer): void {
    if (this.control !== undefined) send(this.control, message);
  }

  close(reason?: PosternError): void {
    this.reason ??= reason;
    destroySoon(this.session, this.socket);
  }

  private async listen(control: ServerHttp2Stream): Promise<void> {
    this.control = control;
    try {
      while (true) {
        const message = (await receive(control)) as ToAgent;
        this.silentBeats = 0;
        if (message.type === "refusal") this.close(errorFrom(message.error));
        if (message.type === "welcome") this.listener.welcome(message.server);
        if (message.type === "state") {
          await this.listener.state(message);
          this.send({ type: "applied", number: message.number });
        }
      }
    } catch {
      this.close();
    }
  }

  private beat(): void {
    const isSilent = ++this.silentBeats * HEARTBEAT > LONGEST_SILENCE;
    if (isSilent) this.close(lost("the server's heartbeats stopped"));
    else this.send({ type: "heartbeat" });
  }
}

function lost(why: string): PosternError {
  return new PosternError("unreachable", why, "Check the network, and that the server is running.");
}
