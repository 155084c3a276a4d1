import { EventEmitter, once } from "node:events";
import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { cloudToken } from "../cloud/login/tokens.js";
import { SECOND } from "../common/duration.js";
import { codeOf, PosternError, toPosternError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import { sendAndClose } from "../common/streams.js";
import { failureOf, PATHS, receive, send, type Call } from "../contract/agent-link.js";
import { connectToDatabase } from "../proxy/upstream/database-socket.js";
import type { Database } from "../resources/kinds.js";
import type { ServedDatabases } from "./served-databases.js";

const DIAL_TIME = 9 * SECOND;

/** Answers the servers' calls. The bytes that it carries are TLS between a server and a database. */
export class Carrier {
  isDraining = false;
  private readonly open = { sessions: 0, upkeep: 0 };
  private readonly changes = new EventEmitter().setMaxListeners(0);

  constructor(
    private readonly served: () => ServedDatabases,
    private readonly logger: Logger,
  ) {}

  get sessions(): number {
    return this.open.sessions;
  }

  /** Never rejects. */
  async answer(stream: ServerHttp2Stream, path: string | undefined): Promise<void> {
    try {
      const call = (await receive(stream)) as Call;
      const served = this.served();
      const database = served.approve(call.database);
      if (path === PATHS.dial) {
        await this.carry(stream, database, call.purpose === "session" ? "sessions" : "upkeep");
        return;
      }
      if (path !== PATHS.cloudToken) {
        throw new PosternError("unsupported", "the agent does not know this call", "Upgrade it.");
      }
      send(stream, { token: await cloudToken(database, call.db_user ?? "", served.config.cloud) });
    } catch (error) {
      this.logger.warn({ err: error }, "a server's call failed");
      send(stream, { error: failureOf(toPosternError(error)) });
    }
    sendAndClose(stream);
  }

  /** Resolves when no connection of this kind is open, or at the signal. */
  async whenDone(kind: keyof Carrier["open"], signal: AbortSignal): Promise<void> {
    while (this.open[kind] > 0 && !signal.aborted) {
      await once(this.changes, "closed", { signal }).catch(() => undefined);
    }
  }

  private async carry(
    stream: ServerHttp2Stream,
    { metadata: { name }, spec }: Database,
    kind: keyof Carrier["open"],
  ): Promise<void> {
    if (this.isDraining && kind === "sessions") {
      const message = `the agent of database "${name}" is stopping`;
      throw new PosternError("shutting_down", message, "Try again.");
    }
    if (stream.destroyed) return;
    this.open[kind]++;
    stream.once("close", () => {
      this.open[kind]--;
      this.changes.emit("closed");
    });
    const signal = AbortSignal.timeout(DIAL_TIME);
    const socket = await connectToDatabase(spec.uri, signal).catch((cause: unknown) => {
      const why = signal.aborted ? "ETIMEDOUT" : (codeOf(cause) ?? "failed");
      throw new PosternError(
        "unreachable",
        `database "${name}" cannot be reached from its agent (${why})`,
        `Try again, or ask an administrator to run: postern db check ${name}`,
        { cause },
      );
    });
    splice(stream, socket);
  }
}

function splice(stream: ServerHttp2Stream, socket: Socket): void {
  if (stream.destroyed) {
    socket.destroy();
    return;
  }
  send(stream, {});
  stream.pipe(socket).pipe(stream);
  stream.once("close", () => sendAndClose(socket.unpipe(stream)));
  // No reset: the database's last words may still be on their way to a slow client.
  socket.once("close", () => stream.unpipe(socket).end().resume());
}
