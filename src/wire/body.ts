import { PosternError } from "../common/errors.js";

/** A type byte and a length that counts itself. */
export const HEADER_BYTES = 5;

export const EMPTY: Buffer = Buffer.alloc(0);

export function malformed(cause: string): PosternError {
  return new PosternError(
    "protocol_violation",
    cause,
    "The bytes do not follow PostgreSQL's protocol. Check the driver, and anything that forwards the connection.",
  );
}

/** Reads a message's fields, checking each length first. What it returns are views, not copies. */
export class BodyReader {
  constructor(
    private readonly messageName: string,
    private readonly body: Buffer,
    private at = 0,
  ) {}

  get remaining(): number {
    return this.body.length - this.at;
  }

  byte(): number {
    return this.body.readUInt8(this.advance(1));
  }

  uint16(): number {
    return this.body.readUInt16BE(this.advance(2));
  }

  int32(): number {
    return this.body.readInt32BE(this.advance(4));
  }

  uint32(): number {
    return this.body.readUInt32BE(this.advance(4));
  }

  bytes(size: number): Buffer {
    return this.body.subarray(this.advance(size), this.at);
  }

  cstring(): Buffer {
    // Most names are empty, and a search and a view both cost a call out of JavaScript.
    if (this.body[this.at] === 0) {
      this.at++;
      return EMPTY;
    }
    const end = this.body.indexOf(0, this.at);
    if (end < 0) throw this.invalid("a string has no end");
    const text = this.body.subarray(this.at, end);
    this.at = end + 1;
    return text;
  }

  /** A length and that many bytes; a length of -1 is NULL. */
  value(): Buffer | null {
    const size = this.int32();
    return size === -1 ? null : this.bytes(size);
  }

  /** A 16-bit count and that many items. */
  list<T>(item: () => T): T[] {
    const items: T[] = [];
    for (let left = this.uint16(); left > 0; left--) items.push(item());
    return items;
  }

  end(): void {
    if (this.remaining > 0) throw this.invalid("bytes follow its last field");
  }

  invalid(cause: string): PosternError {
    return malformed(`invalid ${this.messageName} message: ${cause}`);
  }

  private advance(size: number): number {
    if (size < 0 || size > this.remaining) throw this.invalid("a field does not fit in it");
    this.at += size;
    return this.at - size;
  }
}

export function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** A NUL inside the text would end the field early and start another, so it is spelled out. */
export function cstring(text: string): Buffer {
  return Buffer.from(`${text.replaceAll("\0", "\\0")}\0`);
}

export function frame(type: number, ...fields: Buffer[]): Buffer {
  const message = Buffer.concat([Buffer.of(type, 0, 0, 0, 0), ...fields]);
  message.writeInt32BE(message.length - 1, 1);
  return message;
}
