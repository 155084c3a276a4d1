import { count, eventType, oneOf, optional, text, texts } from "./keys.js";

/** What the log says about itself. */
export const LOG_EVENTS = {
  "audit.checkpoint": eventType("PAU01I", "Signs the lines since the last checkpoint", {
    format: count,
    server_id: text,
    number: count,
    reason: oneOf("open", "interval", "rotate", "close", "recover"),
    file: text,
    first_file: text,
    lines: count,
    line_marks: text,
    previous_hash: text,
    hash: text,
    key_id: text,
    signature: text,
  }),
  "audit.recovered": eventType("PAU02W", "The server started after a crash", {
    file: text,
    unsigned_lines: count,
    torn_bytes: count,
    message: text,
  }),
  "audit.damaged": eventType("PAU03E", "The server found the log cut, changed or replaced", {
    file: optional(text),
    message: text,
  }),
  "audit.pruned": eventType("PAU04I", "Retention removed old files", {
    files: texts,
    retention_period: text,
  }),
};
