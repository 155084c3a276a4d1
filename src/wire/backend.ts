import type { Readable } from "node:stream";
import type { PosternError } from "../common/errors.js";
import { readExactly } from "../common/streams.js";
import { BodyReader, cstring, frame, HEADER_BYTES, int32, malformed } from "./body.js";
import { PROTOCOL_3_0 } from "./startup.js";

/** The type bytes of the messages that a server sends. */
export const Backend = {
  ParseComplete: 0x31,
  BindComplete: 0x32,
  CloseComplete: 0x33,
  CommandComplete: 0x43,
  DataRow: 0x44,
  Error: 0x45,
  CopyIn: 0x47,
  CopyOut: 0x48,
  EmptyQuery: 0x49,
  KeyData: 0x4b,
  Notice: 0x4e,
  Authentication: 0x52,
  ParameterStatus: 0x53,
  RowDescription: 0x54,
  FunctionResult: 0x56,
  CopyBoth: 0x57,
  Ready: 0x5a,
  CopyData: 0x64,
  NoData: 0x6e,
  PortalSuspended: 0x73,
  ParameterDescription: 0x74,
  NegotiateVersion: 0x76,
} as const;

export const AUTHENTICATION_OK = frame(Backend.Authentication, int32(0));

const MAX_LOGIN_MESSAGE_BYTES = 1 << 20;

export interface BackendMessage {
  readonly type: number;
  readonly body: Buffer;
}

/** Takes one whole message from a paused stream. It serves the login, where all are small. */
export async function readBackendMessage(stream: Readable): Promise<BackendMessage> {
  const header = await readExactly(stream, HEADER_BYTES);
  const size = header.readInt32BE(1) - 4;
  if (size < 0 || size > MAX_LOGIN_MESSAGE_BYTES) {
    throw malformed("the database sent a message of an invalid length");
  }
  return { type: header.readUInt8(0), body: await readExactly(stream, size) };
}

export function encodeError(severity: "ERROR" | "FATAL", error: PosternError): Buffer {
  const { sqlstate, message, hint } = error;
  return report(Backend.Error, { S: severity, V: severity, C: sqlstate, M: message, H: hint });
}

export function encodeNotice(message: string): Buffer {
  return report(Backend.Notice, { S: "NOTICE", V: "NOTICE", C: "00000", M: message });
}

function report(type: number, fields: Record<string, string>): Buffer {
  const encoded = Object.entries(fields).map(([code, text]) => cstring(code + text));
  return frame(type, ...encoded, Buffer.of(0));
}

/** Tells a client that the session speaks 3.0, and which of its `_pq_.` options mean nothing. */
export function encodeNegotiateVersion(unknownOptions: readonly Buffer[]): Buffer {
  const names = unknownOptions.flatMap((name) => [name, Buffer.of(0)]);
  return frame(
    Backend.NegotiateVersion,
    int32(PROTOCOL_3_0),
    int32(unknownOptions.length),
    ...names,
  );
}

export interface ErrorReport {
  /** The server closes the connection after it. */
  readonly fatal: boolean;
  /** The backend is aborting its work and exiting. After a pooler's error, it may be running on. */
  readonly aborted: boolean;
  /** PostgreSQL names the function that raised an error. A pooler does not. */
  readonly routine: string | undefined;
  readonly sqlstate: string;
  readonly message: Buffer;
}

/** Also reads a body that was cut short, since an error's text can be as large as any value. */
export function decodeError(body: Buffer): ErrorReport {
  const fields = new Map<string, Buffer>();
  for (let at = 0; at < body.length && body[at] !== 0;) {
    const nul = body.indexOf(0, at);
    const end = nul < 0 ? body.length : nul;
    fields.set(body.toString("latin1", at, at + 1), body.subarray(at + 1, end));
    at = end + 1;
  }
  const severity = (fields.get("V") ?? fields.get("S"))?.toString();
  return {
    fatal: severity === "FATAL" || severity === "PANIC",
    aborted: severity === "FATAL" && fields.has("R"),
    routine: fields.get("R")?.toString(),
    sqlstate: fields.get("C")?.toString() ?? "XX000",
    message: fields.get("M") ?? Buffer.alloc(0),
  };
}

export function decodeCommandTag(body: Buffer): string {
  return body.toString("latin1", 0, Math.max(0, body.length - 1));
}

export function decodeParameterStatus(body: Buffer): { name: string; value: string } {
  const reader = new BodyReader("ParameterStatus", body);
  return { name: reader.cstring().toString(), value: reader.cstring().toString() };
}

export function decodeParameterTypes(body: Buffer): number[] {
  const reader = new BodyReader("ParameterDescription", body);
  return reader.list(() => reader.uint32());
}
