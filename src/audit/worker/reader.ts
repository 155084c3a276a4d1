import { Worker } from "node:worker_threads";
import { MINUTE } from "../../common/duration.js";
import { messageOf, PosternError } from "../../common/errors.js";
import { entryPoint } from "../../common/package.js";
import type { InputOf, JobName, OutputOf } from "./jobs.js";
import type { Reply, Request, Source } from "./protocol.js";

const IDLE_LIFE = MINUTE;
const MAX_JOBS = 200;

export interface JobOptions {
  /** Whether the caller may see this user's events. Without it, they see all. */
  readonly maySee?: (user: string) => boolean;
  readonly signal?: AbortSignal;
}

/** Runs jobs on the log files in a thread of its own, which lives only while it is needed. */
export class LogReader {
  private worker: Worker | undefined;
  private readonly waiting = new Map<number, (reply: Reply) => void>();
  private lastId = 0;
  private jobs = 0;
  private idleTimer: NodeJS.Timeout | undefined;
  private closed = false;

  /** Each job waits for `prepare`. */
  constructor(
    private readonly source: Source,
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
    { maySee, signal }: JobOptions = {},
  ): AsyncGenerator<OutputOf<Name>, void> {
    const worker = this.acquire();
    const id = ++this.lastId;
    const wake = (): void => this.waiting.get(id)?.({ id, type: "done" });
    signal?.addEventListener("abort", wake);
    try {
      if (this.prepare) await this.prepare();
      let request: Request = { id, type: "start", name, input, restricted: maySee !== undefined };
      for (;;) {
        signal?.throwIfAborted();
        const reply: Reply = await this.send(worker, request);
        signal?.throwIfAborted();
        if (reply.type === "done") return;
        if (reply.type === "failed") throw new PosternError(reply.code, reply.message, reply.hint);
        if (reply.type === "value") yield reply.value as OutputOf<Name>;
        request =
          reply.type === "ask"
            ? { id, type: "verdicts", allowed: reply.users.map((user) => maySee?.(user) === true) }
            : { id, type: "next" };
      }
    } finally {
      signal?.removeEventListener("abort", wake);
      this.waiting.delete(id);
      worker.postMessage({ id, type: "cancel" } satisfies Request);
      this.release();
    }
  }

  close(): void {
    this.closed = true;
    this.stop("the server is stopping");
  }

  private send(worker: Worker, request: Request): Promise<Reply> {
    if (worker !== this.worker) return Promise.resolve(stopped(request.id, "its thread ended"));
    worker.postMessage(request);
    return new Promise((resolve) => this.waiting.set(request.id, resolve));
  }

  private acquire(): Worker {
    if (this.closed) {
      throw new PosternError(
        "shutting_down",
        "the server is stopping",
        "Try again when it is back.",
      );
    }
    if (this.jobs >= MAX_JOBS) {
      throw new PosternError(
        "too_many",
        `the limit of ${MAX_JOBS} audit searches and tails at once is reached`,
        "Try again when one has ended.",
      );
    }
    this.worker ??= this.start();
    this.jobs++;
    clearTimeout(this.idleTimer);
    this.worker.ref();
    return this.worker;
  }

  private release(): void {
    if (--this.jobs > 0) return;
    this.worker?.unref();
    this.idleTimer = setTimeout(() => this.stop("it was idle"), IDLE_LIFE).unref();
  }

  private start(): Worker {
    const path = entryPoint("audit/worker");
    const worker = new Worker(path, { workerData: this.source, execArgv: [] });
    worker.on("message", (reply: Reply) => this.waiting.get(reply.id)?.(reply));
    worker.on("error", (error) => {
      if (worker === this.worker) this.stop(messageOf(error));
    });
    return worker;
  }

  private stop(why: string): void {
    void this.worker?.terminate();
    this.worker = undefined;
    for (const [id, resolve] of this.waiting) resolve(stopped(id, why));
  }
}

function stopped(id: number, why: string): Reply {
  const message = `reading the audit log stopped: ${why}`;
  return { id, type: "failed", code: "audit_unavailable", message, hint: "Try again." };
}
