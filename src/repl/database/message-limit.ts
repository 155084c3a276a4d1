import { BackendScanner } from "../../wire/backend-scanner.js";
import { Backend } from "../../wire/backend.js";
import { cstring, frame } from "../../wire/body.js";

const MAX_ROW_BYTES = 16 * 1024 * 1024;

/**
 * Takes out of the server's bytes what the shell will not show, before `pg` collects it in memory:
 * COPY data, and any message past the limit, for which a short one stands in.
 */
export function limitMessages(forward: (bytes: Buffer) => void): BackendScanner {
  const isTooLarge = (size: number): boolean => size + 4 > MAX_ROW_BYTES;
  return new BackendScanner({
    withholds: (type, size) => type === Backend.CopyData || isTooLarge(size),
    message(type, size) {
      if (type !== Backend.CopyData && isTooLarge(size)) forward(standIn(type, size + 4));
    },
    forward,
  });
}

/** An error stays an error. Anything else becomes a notice, so that the statement goes on. */
function standIn(type: number, length: number): Buffer {
  const what = type === Backend.DataRow ? "A row" : "A message";
  const size = Math.ceil(length / 2 ** 20);
  const fields = [
    "SERROR",
    "C54000",
    `M${what} of ${size} MiB is not shown. The shell's limit is ${MAX_ROW_BYTES / 2 ** 20} MiB.`,
    "HSelect a part of it, as with left(column, 1000), or use psql through `postern db connect`.",
  ];
  return frame(type === Backend.Error ? type : Backend.Notice, ...[...fields, ""].map(cstring));
}
