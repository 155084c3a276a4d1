import { parentPort, workerData } from "node:worker_threads";
import { toPosternError, type PosternError } from "../../common/errors.js";
import { parseResourceFiles, type PlacedResource, type ResourceFile } from "../parse.js";

export type Answer = PlacedResource[] | Pick<PosternError, "code" | "message" | "hint">;

function answerTo(files: readonly ResourceFile[]): Answer {
  try {
    return parseResourceFiles(files);
  } catch (error) {
    const { code, message, hint } = toPosternError(error);
    return { code, message, hint };
  }
}

parentPort?.postMessage(answerTo(workerData as ResourceFile[]));
