const SLAB_BYTES = 256 * 1024;
const MOST_BYTES_A_CHARACTER = 3;

/** Encodes text in memory that is used again, which spares an allocation and a count of its bytes. */
export class Slab {
  private readonly memory = Buffer.allocUnsafeSlow(SLAB_BYTES);
  private used = 0;

  /** The bytes stay as they are until `release`. */
  encode(text: string): Buffer {
    const start = this.used;
    if (text.length * MOST_BYTES_A_CHARACTER > SLAB_BYTES - start) return Buffer.from(text);
    this.used += this.memory.write(text, start);
    return this.memory.subarray(start, this.used);
  }

  release(): void {
    this.used = 0;
  }
}
