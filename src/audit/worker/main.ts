import { constants, getPriority, setPriority } from "node:os";
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, PosternError } from "../../common/errors.js";
import { JOBS, type JobName } from "./jobs.js";
import type { JobContext, Reply, Request, Source } from "./protocol.js";

// On Linux a priority belongs to the thread, so sessions come first when the cores are busy.
if (process.platform === "linux") {
  setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
}

const { folder, shared, searchesShared } = workerData as Source;
const database =
  shared && new (await import("../../store/postgres/database.js")).SharedDatabase(shared);
const running = new Map<number, Job>();

class Job implements JobContext {
  readonly folder = folder;
  readonly database = database;
  readonly searched = searchesShared ? database : undefined;
  private readonly aborter = new AbortController();
  readonly signal = this.aborter.signal;
  private readonly results: AsyncGenerator<unknown, void>;
  private readonly verdicts = new Map<string, boolean>();
  answer: (allowed: readonly boolean[]) => void = () => undefined;

  constructor(private readonly request: Extract<Request, { type: "start" }>) {
    this.results = this.run();
  }

  async visible<Item>(items: Item[], userOf: (item: Item) => string): Promise<Item[]> {
    if (!this.request.restricted) return items;
    const users = [...new Set(items.map(userOf))].filter((user) => !this.verdicts.has(user));
    if (users.length > 0) {
      this.signal.throwIfAborted();
      const allowed = await new Promise<readonly boolean[]>((resolve) => {
        this.answer = resolve;
        reply({ id: this.request.id, type: "ask", users });
      });
      users.forEach((user, index) => this.verdicts.set(user, allowed[index] === true));
    }
    return items.filter((item) => this.verdicts.get(userOf(item)));
  }

  async next(): Promise<void> {
    const { id } = this.request;
    try {
      const { done, value } = await this.results.next();
      reply(done ? { id, type: "done" } : { id, type: "value", value });
    } catch (error) {
      const { code, hint } =
        error instanceof PosternError
          ? error
          : { code: "io_failed" as const, hint: "Check the server's disk and its audit folder." };
      reply({ id, type: "failed", code, message: messageOf(error), hint });
    }
  }

  cancel(): void {
    running.delete(this.request.id);
    this.aborter.abort();
    this.answer([]);
    this.results.return().catch(() => undefined);
  }

  private async *run(): AsyncGenerator<unknown, void> {
    const result = JOBS[this.request.name as JobName](this, this.request.input as never);
    if (result instanceof Promise) yield await result;
    else yield* result;
  }
}

function reply(message: Reply): void {
  const value = message.type === "value" ? message.value : undefined;
  // A small Buffer shares its memory with others, and has to be copied.
  const isOwn = value instanceof Uint8Array && value.byteLength === value.buffer.byteLength;
  parentPort?.postMessage(message, isOwn ? [value.buffer as ArrayBuffer] : []);
}

parentPort?.on("message", (request: Request) => {
  if (request.type === "start") running.set(request.id, new Job(request));
  const job = running.get(request.id);
  if (request.type === "cancel") job?.cancel();
  else if (request.type === "verdicts") job?.answer(request.allowed);
  else void job?.next();
});
