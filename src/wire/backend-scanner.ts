import { Backend } from "./backend.js";
import { EMPTY, HEADER_BYTES, malformed } from "./body.js";

/** How much of a body is kept for a look. A ParameterDescription at its largest fits. */
const MAX_INSPECTED_BYTES = 1 << 20;

const INSPECTED = new Set<number>([
  Backend.CommandComplete,
  Backend.Error,
  Backend.ParameterStatus,
  Backend.ParameterDescription,
  Backend.Ready,
]);

export interface BackendObserver {
  /** Asked at each header. A message that is withheld is left out of what `forward` gets. */
  withholds(type: number, size: number): boolean;
  /** Called at each message's end. `body` is empty but for what is withheld, or audit reads. */
  message(type: number, size: number, body: Buffer): void;
  forward(bytes: Buffer): void;
}

/** Follows a server's messages while their bytes pass through. Rows are never collected. */
export class BackendScanner {
  private partialHeader = EMPTY;
  private type = 0;
  private size = 0;
  private left = 0;
  private withheld = false;
  private pieces: Buffer[] = [];

  constructor(private readonly observer: BackendObserver) {}

  /** Whether the bytes forwarded so far end with a whole message, so that another may follow. */
  get atBoundary(): boolean {
    return this.left === 0 || this.withheld;
  }

  scan(received: Buffer): void {
    const chunk =
      this.partialHeader.length > 0 ? Buffer.concat([this.partialHeader, received]) : received;
    let at = 0;
    let passFrom = 0;

    while (at < chunk.length) {
      if (this.left === 0) {
        if (chunk.length - at < HEADER_BYTES) break;
        this.begin(chunk, at);
        if (this.withheld) this.forward(chunk, passFrom, at);
        at += HEADER_BYTES;
      }
      const end = Math.min(chunk.length, at + this.left);
      if (
        (this.withheld || INSPECTED.has(this.type)) &&
        this.size - this.left < MAX_INSPECTED_BYTES
      ) {
        this.pieces.push(chunk.subarray(at, end));
      }
      this.left -= end - at;
      at = end;
      if (this.withheld) passFrom = at;
      if (this.left === 0) this.observer.message(this.type, this.size, this.takeBody());
    }

    this.partialHeader = at < chunk.length ? chunk.subarray(at) : EMPTY;
    this.forward(chunk, passFrom, at);
  }

  private begin(chunk: Buffer, at: number): void {
    const size = chunk.readInt32BE(at + 1) - 4;
    if (size < 0) throw malformed("the database sent a message of an invalid length");
    this.type = chunk.readUInt8(at);
    this.size = this.left = size;
    this.withheld = this.observer.withholds(this.type, size);
  }

  private takeBody(): Buffer {
    if (this.pieces.length <= 1) return this.pieces.pop() ?? EMPTY;
    return Buffer.concat(this.pieces.splice(0));
  }

  private forward(chunk: Buffer, from: number, to: number): void {
    if (to > from)
      this.observer.forward(to - from === chunk.length ? chunk : chunk.subarray(from, to));
  }
}
