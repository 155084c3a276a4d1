import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { NEWLINE } from "./files.js";

const FOLD_BYTES = 64 * 1024;

export interface Digest {
  /** SHA-256, in hex, of the previous hash's hex digits followed by the block's bytes. */
  readonly hash: string;
  /** 16 bits of each line's CRC-32. The hash proves a change; these only point at the line. */
  readonly marks: readonly number[];
}

/** Digests the lines between two checkpoints. Bytes may be added in pieces cut anywhere. */
export class BlockDigest {
  size = 0;
  private readonly hash: Hash;
  private readonly marks: number[] = [];
  private lineCrc = 0;
  // Small writes are gathered, since a call into the hash costs more than a line's bytes do.
  private readonly gathered = Buffer.allocUnsafeSlow(FOLD_BYTES);
  private gatheredBytes = 0;

  constructor(previousHash: string) {
    this.hash = createHash("sha256").update(previousHash);
  }

  /** Keeps no hold on `bytes`. */
  add(bytes: Buffer): void {
    this.size += bytes.length;
    if (this.gatheredBytes + bytes.length > FOLD_BYTES) this.fold();
    if (bytes.length > FOLD_BYTES) return this.digest(bytes);
    this.gathered.set(bytes, this.gatheredBytes);
    this.gatheredBytes += bytes.length;
  }

  finish(): Digest {
    this.fold();
    return { hash: this.hash.digest("hex"), marks: this.marks };
  }

  private fold(): void {
    this.digest(this.gathered.subarray(0, this.gatheredBytes));
    this.gatheredBytes = 0;
  }

  private digest(bytes: Buffer): void {
    this.hash.update(bytes);

    let start = 0;
    for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
      this.marks.push(crc32(bytes.subarray(start, end + 1), this.lineCrc) & 0xffff);
      this.lineCrc = 0;
      start = end + 1;
    }
    if (start < bytes.length) this.lineCrc = crc32(bytes.subarray(start), this.lineCrc);
  }
}

export function encodeMarks(marks: readonly number[]): string {
  const bytes = Buffer.alloc(marks.length * 2);
  marks.forEach((mark, line) => bytes.writeUInt16BE(mark, line * 2));
  return bytes.toString("base64");
}

export function decodeMarks(text: string): number[] {
  const bytes = Buffer.from(text, "base64");
  return Array.from({ length: bytes.length >> 1 }, (_, line) => bytes.readUInt16BE(line * 2));
}
