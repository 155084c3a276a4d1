// What an agent and a server say to each other. The agent dials, and then is the HTTP/2 server.
// Either may be the newer one, so both pass over fields and messages that they do not know.
import type { Settings } from "node:http2";
import type { Readable, Writable } from "node:stream";
import { SECOND } from "../common/duration.js";
import { PosternError } from "../common/errors.js";
import { readExactly } from "../common/streams.js";
import { isRegex } from "../resources/expression/pattern.js";
import type { Database } from "../resources/kinds.js";

export const PATHS = {
  /** One for the tunnel's life: `ToAgent` one way, `ToServer` the other. */
  control: "/v1/control",
  /** A `Call`, an `Answer`, and then the bytes of one connection to the database. */
  dial: "/v1/dial",
  /** A `Call` and an `Answer`. */
  cloudToken: "/v1/cloud-token",
} as const;

export const HEARTBEAT = 5 * SECOND;
export const LONGEST_SILENCE = 4 * HEARTBEAT;
export const MAX_DATABASES = 1000;
export const MAX_SELECTORS = 100;
/** In all selectors together. Every server matches them against every stored database. */
export const MAX_PATTERNS = 1000;
export const MAX_REGEXES = 20;
export const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

/** A session that is not read fills its own window, and never the tunnel's. */
export const TUNNEL_WINDOW = 64 * 1024 * 1024;
export const HTTP2_OPTIONS: { settings: Settings; maxSessionMemory: number } = {
  settings: { initialWindowSize: 1024 * 1024, maxFrameSize: 64 * 1024, enablePush: false },
  // In MB. At the default of 10, a few slow sessions would have every new stream refused.
  maxSessionMemory: 64 * 1024,
};

export type Selector = Record<string, string[]>;

/** A database of the agent's config file. */
export interface Offer {
  name: string;
  description?: string;
  labels?: Record<string, string>;
  /** Which of the labels come from commands. */
  dynamic: string[];
  spec: unknown;
}

export interface Report {
  version: string;
  databases: Offer[];
  selectors: Selector[];
}

export interface Refusal {
  database: string;
  reason: string;
}

export interface State {
  /** The agent is to hold a tunnel to each. */
  servers: string[];
  cas: string[];
  /** A new certificate for the agent's key. */
  cert?: string;
  serving: string[];
  refused: Refusal[];
}

export interface Failure {
  code: string;
  message: string;
  hint: string;
}

export type ToAgent =
  | { type: "welcome"; server: string }
  | { type: "refusal"; error: Failure }
  | ({ type: "state"; number: number } & State)
  | { type: "heartbeat" };

export type ToServer =
  | ({ type: "report" } & Report)
  | { type: "applied"; number: number }
  | { type: "draining" }
  | { type: "heartbeat" };

/** A draining agent takes no `session`, but still the `upkeep` of those that it carries. */
export type Purpose = "session" | "upkeep" | "probe";

export interface Call {
  /** Without its credentials. */
  database: Database;
  purpose: Purpose;
  db_user?: string;
}

export interface Answer {
  error?: Failure;
  token?: string;
}

export function hasTooManyPatterns(selectors: readonly Selector[]): boolean {
  const patterns = selectors.flatMap((selector) => Object.values(selector).flat());
  return patterns.length > MAX_PATTERNS || patterns.filter(isRegex).length > MAX_REGEXES;
}

export function send(stream: Writable, message: ToAgent | ToServer | Call | Answer): void {
  if (!stream.writable) return;
  const frame = Buffer.from(`\0\0\0\0${JSON.stringify(message)}`);
  frame.writeUInt32BE(frame.length - 4);
  stream.write(frame);
}

export async function receive(stream: Readable, limit = MAX_MESSAGE_BYTES): Promise<object> {
  const size = (await readExactly(stream, 4)).readUInt32BE();
  if (size > limit) throw malformed(`is larger than ${limit} bytes`);
  const text = (await readExactly(stream, size)).toString();
  try {
    const message: unknown = JSON.parse(text);
    if (typeof message === "object" && message !== null) return message;
  } catch {
    // The parser's error quotes the text, where a password may be.
  }
  throw malformed("is not a JSON object");
}

/**
 * Node.js runs a stream's listeners, and the promises that they settle, in the middle of parsing.
 * To destroy a stream or its session from there can send it into an endless loop.
 */
export function destroySoon(...things: { destroy(): unknown }[]): void {
  setImmediate(() => {
    for (const thing of things) thing.destroy();
  });
}

export function malformed(how: string): PosternError {
  return new PosternError(
    "protocol_violation",
    `a message in an agent's tunnel ${how}`,
    "Check the agent's version and its config file.",
  );
}

export function failureOf({ code, message, hint }: PosternError): Failure {
  return { code, message, hint };
}
