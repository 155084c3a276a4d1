import { destination, pino, stdTimeFunctions, type Logger } from "pino";

export type { Logger };

/** Diagnostics as JSON lines on standard error. Audit events have a writer of their own. */
export function createLogger(level = "info"): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // Libraries hang requests, clients and their secrets on errors, so only these fields pass.
      serializers: { err: describeError },
    },
    destination({ fd: 2, sync: true }).on("error", () => {
      // A full disk or a closed pipe must not take the proxy down with its diagnostics.
    }),
  );
}

function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return String(error);
  return {
    message: error.message,
    code: "code" in error ? error.code : undefined,
    stack: error.name === "PosternError" ? undefined : error.stack,
    cause: error.cause === undefined ? undefined : describeError(error.cause),
  };
}
