import type { Readable } from "node:stream";
import { PosternError } from "../common/errors.js";
import { readExactly } from "../common/streams.js";
import { BodyReader, int32, malformed } from "./body.js";

const MAX_STARTUP_BYTES = 10_000;
export const PROTOCOL_3_0 = 3 << 16;

const CANCEL_REQUEST = 80877102;
const SSL_REQUEST = 80877103;
const GSSENC_REQUEST = 80877104;
const NUL = Buffer.of(0);

/** Names and values stay bytes: the client's encoding is not known yet. */
export type StartupParameter = readonly [name: Buffer, value: Buffer];

export interface StartupMessage {
  readonly kind: "startup";
  readonly version: number;
  readonly parameters: readonly StartupParameter[];
}

export interface CancelRequest {
  readonly kind: "cancel";
  /** The process id and the secret, as BackendKeyData gave them. */
  readonly key: Buffer;
}

export type StartupPacket =
  StartupMessage | CancelRequest | { readonly kind: "ssl" } | { readonly kind: "gssenc" };

/** Takes one packet, length included, from a paused stream. */
export async function readStartupPacket(stream: Readable): Promise<Buffer> {
  const header = await readExactly(stream, 4);
  const length = header.readInt32BE();
  if (length < 8) throw malformed("invalid length of startup packet");
  if (length - 4 > MAX_STARTUP_BYTES) {
    throw new PosternError(
      "too_large",
      `the startup packet is over the limit of ${MAX_STARTUP_BYTES} bytes`,
      "Pass fewer options when connecting, and use SET for the rest.",
    );
  }
  return Buffer.concat([header, await readExactly(stream, length - 4)]);
}

export function decodeStartupPacket(packet: Buffer): StartupPacket {
  const reader = new BodyReader("startup", packet.subarray(4));
  const version = reader.uint32();
  if (version === SSL_REQUEST) return { kind: "ssl" };
  if (version === GSSENC_REQUEST) return { kind: "gssenc" };
  if (version === CANCEL_REQUEST) return { kind: "cancel", key: reader.bytes(reader.remaining) };
  if (version >>> 16 !== 3) {
    throw new PosternError(
      "unsupported",
      `unsupported frontend protocol ${version >>> 16}.${version & 0xffff}`,
      "Use a client that speaks version 3 of PostgreSQL's protocol.",
    );
  }

  const parameters: StartupParameter[] = [];
  for (let name = reader.cstring(); name.length > 0; name = reader.cstring()) {
    parameters.push([name, reader.cstring()]);
  }
  reader.end();
  return { kind: "startup", version, parameters };
}

export function encodeStartup(parameters: readonly StartupParameter[]): Buffer {
  const fields = parameters.flatMap(([name, value]) => [name, NUL, value, NUL]);
  return packetOf(int32(PROTOCOL_3_0), ...fields, NUL);
}

export function encodeCancel(key: Buffer): Buffer {
  return packetOf(int32(CANCEL_REQUEST), key);
}

function packetOf(...fields: Buffer[]): Buffer {
  const body = Buffer.concat(fields);
  return Buffer.concat([int32(body.length + 4), body]);
}
