import { once } from "node:events";
import { constants, getPriority, setPriority } from "node:os";
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, PosternError } from "../../common/errors.js";
import { FolderLog } from "../search/folder-log.js";
import { SharedLog } from "../shared/scan.js";
import { JOBS, type JobName } from "./jobs.js";
import type { JobContext, JobOrder, LogLocation, Reply } from "./protocol.js";

// On Linux a priority belongs to the thread, so sessions come first when the cores are busy.
if (process.platform === "linux") {
  setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
}

const { folder, shared, searchesShared } = workerData as LogLocation;
const database =
  shared && new (await import("../../store/postgres/database.js")).SharedDatabase(shared);
const log = database && searchesShared ? new SharedLog(database) : new FolderLog(folder);

parentPort?.on("message", (order: JobOrder) => void runJob(order));

async function runJob({ name, input, restricted, viewer, port }: JobOrder): Promise<void> {
  const aborter = new AbortController();
  const { signal } = aborter;
  port.once("close", () => aborter.abort());
  const exchange = async (reply: Reply, transfer?: ArrayBuffer[]): Promise<string[]> => {
    port.postMessage(reply, transfer);
    return (await once(port, "message", { signal }))[0] as string[];
  };

  const verdicts = new Map<string, boolean>();
  const visible: JobContext["visible"] = async (items, userOf) => {
    if (!restricted) return items;
    const users = [...new Set(items.map(userOf))].filter((user) => !verdicts.has(user));
    const allowed = new Set(users.length > 0 ? await exchange({ type: "ask", users }) : []);
    for (const user of users) verdicts.set(user, allowed.has(user));
    return items.filter((item) => verdicts.get(userOf(item)));
  };

  try {
    const context: JobContext = { folder, database, log, signal, visible, viewer };
    const result = JOBS[name as JobName](context, input as never);
    for await (const value of result instanceof Promise ? [await result] : result) {
      // A small Buffer shares its memory with others, and has to be copied.
      const isOwn = value instanceof Uint8Array && value.byteLength === value.buffer.byteLength;
      await exchange({ type: "value", value }, isOwn ? [value.buffer as ArrayBuffer] : []);
    }
    port.postMessage({ type: "done" } satisfies Reply);
  } catch (error) {
    const { code, hint } =
      error instanceof PosternError
        ? error
        : { code: "io_failed" as const, hint: "Check the server's disk and its audit folder." };
    port.postMessage({ type: "failed", code, message: messageOf(error), hint } satisfies Reply);
  }
}
