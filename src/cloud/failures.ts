import { codeOf, messageOf } from "../common/errors.js";

const MAX_LENGTH = 400;

/** One line for an SDK's error. The error itself is never passed on: it holds the request. */
export function causeOf(error: unknown): string {
  const [line = ""] = messageOf(error)
    .trim()
    .split(/[\r\n]/);
  const code = error instanceof Error ? codeOf(error.cause) : undefined;
  return (
    line.slice(0, MAX_LENGTH) + (code === undefined || line.includes(code) ? "" : ` (${code})`)
  );
}
