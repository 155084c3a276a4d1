import { on } from "node:events";
import { MessageChannel, Worker, type MessagePort } from "node:worker_threads";
import { MINUTE } from "../../common/duration.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { entryPoint } from "../../common/package.js";
import type { SearchContext } from "../search/scan.js";
import type { InputOf, JobName, OutputOf } from "./jobs.js";
import type { JobOrder, LogLocation, Reply } from "./protocol.js";

const IDLE_LIFE = MINUTE;
const MAX_JOBS = 200;

export interface JobOptions extends Pick<SearchContext, "viewer"> {
  /** Whether the caller may see this user's events. Without it, they see all. */
  readonly maySee?: (user: string) => boolean;
  readonly signal?: AbortSignal;
}

/** Runs jobs on the log files in a thread of its own, which lives only while it is needed. */
export class LogReader {
  private worker: Worker | undefined;
  private readonly jobs = new Set<MessagePort>();
  private idleTimer: NodeJS.Timeout | undefined;
  private closed = false;

  /** Each job waits for `prepare`. */
  constructor(
    private readonly location: LogLocation,
    private readonly prepare?: () => Promise<unknown>,
  ) {}

  async run<Name extends JobName>(
    name: Name,
    input: InputOf<Name>,
    options?: JobOptions,
  ): Promise<OutputOf<Name>> {
    for await (const result of this.stream(name, input, options)) return result;
    throw new Error(`the job ${name} gave no result`);
  }

  async *stream<Name extends JobName>(
    name: Name,
    input: InputOf<Name>,
    { maySee, viewer, signal }: JobOptions = {},
  ): AsyncGenerator<OutputOf<Name>, void> {
    const worker = this.acquire();
    const { port1: port, port2 } = new MessageChannel();
    this.jobs.add(port);
    try {
      const replies = on(port, "message", { signal }) as AsyncIterable<[Reply]>;
      await this.prepare?.();
      signal?.throwIfAborted();
      const restricted = maySee !== undefined;
      const order: JobOrder = { name, input, restricted, viewer, port: port2 };
      worker.postMessage(order, [port2]);
      for await (const [reply] of replies) {
        if (reply.type === "done") return;
        if (reply.type === "failed") throw new PosternError(reply.code, reply.message, reply.hint);
        if (reply.type === "value") yield reply.value as OutputOf<Name>;
        port.postMessage(reply.type === "ask" ? reply.users.filter((user) => maySee?.(user)) : []);
      }
    } catch (error) {
      signal?.throwIfAborted();
      throw error;
    } finally {
      this.release(port);
    }
  }

  close(): void {
    this.closed = true;
    this.stop("the server is stopping");
  }

  private acquire(): Worker {
    if (this.closed) {
      throw new PosternError(
        "shutting_down",
        "the server is stopping",
        "Try again when it is back.",
      );
    }
    if (this.jobs.size >= MAX_JOBS) {
      throw new PosternError(
        "too_many",
        `the limit of ${MAX_JOBS} audit searches and tails at once is reached`,
        "Try again when one has ended.",
      );
    }
    this.worker ??= this.start();
    clearTimeout(this.idleTimer);
    this.worker.ref();
    return this.worker;
  }

  private release(port: MessagePort): void {
    port.close();
    this.jobs.delete(port);
    if (this.jobs.size > 0) return;
    this.worker?.unref();
    this.idleTimer = setTimeout(() => this.stop("it was idle"), IDLE_LIFE).unref();
  }

  private start(): Worker {
    const path = entryPoint("audit/worker");
    const worker = new Worker(path, { workerData: this.location, execArgv: [] });
    worker.on("error", (error) => {
      if (worker === this.worker) this.stop(messageOf(error));
    });
    return worker;
  }

  private stop(why: string): void {
    void this.worker?.terminate();
    this.worker = undefined;
    const message = `reading the audit log stopped: ${why}`;
    const reply: Reply = { type: "failed", code: "audit_unavailable", message, hint: "Try again." };
    for (const port of this.jobs) port.emit("message", reply);
  }
}
