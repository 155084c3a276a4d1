import { EMPTY, HEADER_BYTES, malformed } from "./body.js";
import { Frontend } from "./frontend.js";

// PostgreSQL's own limits on a length field. It drops a client that goes past them.
const LARGE = 0x3ffffffe;
const SMALL = 10_000;

const LONGEST = new Map<number, number>([
  [Frontend.Query, LARGE],
  [Frontend.Parse, LARGE],
  [Frontend.Bind, LARGE],
  [Frontend.FunctionCall, LARGE],
  [Frontend.CopyData, LARGE],
  [Frontend.Close, SMALL],
  [Frontend.Describe, SMALL],
  [Frontend.Execute, SMALL],
  [Frontend.CopyFail, SMALL],
  [Frontend.CopyDone, SMALL],
  // A Sync with a body makes PostgreSQL answer with an error and still count it as a Sync.
  [Frontend.Sync, 4],
  [Frontend.Flush, 4],
  [Frontend.Terminate, SMALL],
]);

export type FrontendFrame =
  /** One whole message, header included. */
  | { readonly kind: "message"; readonly type: number; readonly bytes: Buffer }
  /** Any stretch of CopyData messages. `payload` counts its bytes without the headers. */
  | { readonly kind: "copy-data"; readonly bytes: Buffer; readonly payload: number }
  /** The header of a message that was not accepted. It comes again until it is, or is dropped. */
  | { readonly kind: "unaccepted"; readonly type: number; readonly size: number };

/** Cuts what a client sends into messages. COPY data passes in pieces and is never collected. */
export class FrontendFrames {
  /** The size of the accepted message that is being collected. */
  collecting = 0;
  /** How many bytes have not been taken yet. */
  buffered = 0;
  /** Those bytes: `head`, then `later`. */
  private head = EMPTY;
  private later: Buffer[] = [];
  private copyLeft = 0;
  private dropLeft = 0;

  /** `accepts` is asked before a Query, Parse, Bind or FunctionCall is collected. */
  constructor(private readonly accepts: (type: number, size: number) => boolean) {}

  /** False while a CopyData message has been taken in part. */
  get atBoundary(): boolean {
    return this.copyLeft === 0;
  }

  push(chunk: Buffer): void {
    if (this.buffered === 0) this.head = chunk;
    else this.later.push(chunk);
    this.buffered += chunk.length;
  }

  /** The next frame, if it has arrived. After an error, `nextHeader` shows the cause. */
  next(): FrontendFrame | undefined {
    while (this.dropLeft > 0 && this.gather(1)) {
      this.dropLeft -= this.take(Math.min(this.dropLeft, this.head.length)).length;
    }
    if (!this.gather(this.copyLeft > 0 ? 1 : HEADER_BYTES)) return undefined;
    if (this.copyLeft > 0) return this.takeCopyData();

    const type = this.head.readUInt8(0);
    const length = this.head.readInt32BE(1);
    const longest = LONGEST.get(type);
    if (longest === undefined) throw malformed(`invalid frontend message type ${type}`);
    if (length < 4 || length > longest) throw malformed(`invalid message length ${length}`);

    if (type === Frontend.CopyData) return this.takeCopyData();
    if (longest === LARGE && this.collecting === 0) {
      if (!this.accepts(type, length)) return { kind: "unaccepted", type, size: length };
      this.collecting = length;
    }
    if (!this.gather(length + 1)) return undefined;
    this.collecting = 0;
    return { kind: "message", type, bytes: this.take(length + 1) };
  }

  /** Gives up the unaccepted message. Its bytes are thrown away as they arrive. */
  drop(): void {
    this.dropLeft = this.head.readInt32BE(1) + 1;
  }

  get nextHeader(): Buffer {
    return this.head.subarray(0, HEADER_BYTES);
  }

  private takeCopyData(): FrontendFrame {
    const head = this.head;
    let at = 0;
    let payload = 0;
    for (;;) {
      const part = Math.min(this.copyLeft, head.length - at);
      at += part;
      payload += part;
      this.copyLeft -= part;
      if (head.length - at < HEADER_BYTES || head[at] !== Frontend.CopyData) break;
      const length = head.readInt32BE(at + 1);
      if (length < 4 || length > LARGE) break;
      this.copyLeft = length - 4;
      at += HEADER_BYTES;
    }
    return { kind: "copy-data", bytes: this.take(at), payload };
  }

  /** Makes `head` hold at least `size` bytes, joining the pieces of a long message once. */
  private gather(size: number): boolean {
    if (this.head.length >= size) return true;
    if (this.buffered < size) return false;

    let count = 0;
    for (let joined = this.head.length; joined < size; count++) {
      joined += this.later[count]?.length ?? 0;
    }
    const pieces = this.later.splice(0, count);
    const whole = this.head.length === 0 && count === 1 ? pieces[0] : undefined;
    this.head = whole ?? Buffer.concat([this.head, ...pieces]);
    return true;
  }

  private take(size: number): Buffer {
    const head = this.head;
    this.buffered -= size;
    this.head = size === head.length ? EMPTY : head.subarray(size);
    return size === head.length ? head : head.subarray(0, size);
  }
}
