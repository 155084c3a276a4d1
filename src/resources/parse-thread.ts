// Reading megabytes of YAML takes seconds, and must not hold up the queries that a server relays.
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { PosternError, toPosternError } from "../common/errors.js";
import { parseResourceFiles, type PlacedResource, type ResourceFile } from "./parse.js";

const QUICK_BYTES = 64 * 1024;

interface Job {
  readonly resourceFiles?: readonly ResourceFile[];
}
type Answer = PlacedResource[] | Pick<PosternError, "code" | "message" | "hint">;

/** `parseResourceFiles`, on a thread of its own if the files are large. */
export async function parseOffThread(files: readonly ResourceFile[]): Promise<PlacedResource[]> {
  if (files.reduce((sum, { bytes }) => sum + bytes.length, 0) <= QUICK_BYTES) {
    return parseResourceFiles(files);
  }
  const job: Job = { resourceFiles: files };
  const worker = new Worker(new URL(import.meta.url), { workerData: job });
  const [answer] = (await once(worker, "message")) as [Answer];
  if (Array.isArray(answer)) return answer;
  throw new PosternError(answer.code, answer.message, answer.hint);
}

function answerTo(files: readonly ResourceFile[]): Answer {
  try {
    return parseResourceFiles(files);
  } catch (error) {
    const { code, message, hint } = toPosternError(error);
    return { code, message, hint };
  }
}

const files = isMainThread ? undefined : (workerData as Job | undefined)?.resourceFiles;
if (files !== undefined) parentPort?.postMessage(answerTo(files));
