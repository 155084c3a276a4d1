// Reading megabytes of YAML takes seconds, and must not hold up the queries that a server relays.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { PosternError } from "../../common/errors.js";
import { entryPoint } from "../../common/package.js";
import { parseResourceFiles, type PlacedResource, type ResourceFile } from "../parse.js";
import type { Answer } from "./main.js";

const QUICK_BYTES = 64 * 1024;

/** `parseResourceFiles`, on a thread of its own if the files are large. */
export async function parseOffThread(files: readonly ResourceFile[]): Promise<PlacedResource[]> {
  if (files.reduce((sum, { bytes }) => sum + bytes.length, 0) <= QUICK_BYTES) {
    return parseResourceFiles(files);
  }
  const worker = new Worker(entryPoint("resources/parse-thread"), { workerData: files });
  const [answer] = (await once(worker, "message")) as [Answer];
  if (Array.isArray(answer)) return answer;
  throw new PosternError(answer.code, answer.message, answer.hint);
}
