import type { Readable } from "node:stream";
import { PosternError } from "../../common/errors.js";
import { readExactly } from "../../common/streams.js";

export const TLS_HANDSHAKE = 0x16;

const MAX_HELLO_BYTES = 32 * 1024;
const MAX_RECORDS = 512;
const ALPN_EXTENSION = 16;

/** The ALPN names in the ClientHello that a stream begins with. The bytes stay in the stream. */
export async function peekAlpn(stream: Readable): Promise<string[]> {
  const records: Buffer[] = [];
  let hello = Buffer.alloc(0);
  // A ClientHello may be cut into several records.
  while (hello.length < 4 || hello.length < 4 + hello.readUIntBE(1, 3)) {
    const header = await readExactly(stream, 5);
    const length = header.readUInt16BE(3);
    const isTooLarge = hello.length + length > MAX_HELLO_BYTES || records.length > 2 * MAX_RECORDS;
    if (header[0] !== TLS_HANDSHAKE || isTooLarge) throw malformed();
    const fragment = await readExactly(stream, length);
    records.push(header, fragment);
    hello = Buffer.concat([hello, fragment]);
  }
  stream.unshift(Buffer.concat(records));
  return alpnNames(hello);
}

function alpnNames(hello: Buffer): string[] {
  // Past the type, length, version and random: the session ID, cipher suites and compression.
  const fields = new Vectors(hello.subarray(38));
  for (const width of [1, 2, 1]) fields.next(width);
  const extensions = new Vectors(fields.isDone ? Buffer.alloc(0) : fields.next(2));
  while (!extensions.isDone) {
    const type = extensions.number(2);
    const content = extensions.next(2);
    if (type !== ALPN_EXTENSION) continue;
    const list = new Vectors(new Vectors(content).next(2));
    const names: string[] = [];
    while (!list.isDone) names.push(list.next(1).toString("latin1"));
    return names;
  }
  return [];
}

/** Reads TLS's length-prefixed fields. */
class Vectors {
  private offset = 0;

  constructor(private readonly bytes: Buffer) {}

  get isDone(): boolean {
    return this.offset === this.bytes.length;
  }

  number(width: number): number {
    return this.take(width).readUIntBE(0, width);
  }

  next(lengthWidth: number): Buffer {
    return this.take(this.number(lengthWidth));
  }

  private take(size: number): Buffer {
    if (this.offset + size > this.bytes.length) throw malformed();
    this.offset += size;
    return this.bytes.subarray(this.offset - size, this.offset);
  }
}

function malformed(): PosternError {
  return new PosternError(
    "protocol_violation",
    `the TLS ClientHello is malformed, or larger than ${MAX_HELLO_BYTES} bytes`,
    "Connect with TLS 1.2 or later.",
  );
}
