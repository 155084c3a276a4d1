import { crc32 } from "node:zlib";

export const BLOOM_BYTES = 512;
/** With this many keys, about one block in 400 is read for nothing. */
export const BLOOM_KEYS = 256;
const BITS_PER_KEY = 4;

/** The bits that stand for a key. Changing them calls for a new index version. */
export function bitsOf(key: string): number[] {
  let state = crc32(key);
  return Array.from({ length: BITS_PER_KEY }, () => {
    state = Math.imul(state ^ (state >>> 15), 0x9e3779b1) + 1;
    return (state >>> 16) % (BLOOM_BYTES * 8);
  });
}

export function makeBloom(keys: Iterable<string>): Buffer {
  const bloom = Buffer.alloc(BLOOM_BYTES);
  for (const key of keys) {
    for (const bit of bitsOf(key)) bloom[bit >> 3] = bloom.readUInt8(bit >> 3) | (1 << (bit & 7));
  }
  return bloom;
}

/** Asks the filter of one block, among those of a file laid end to end. */
export function mayHold(blooms: Buffer, block: number, bits: readonly number[]): boolean {
  const start = block * BLOOM_BYTES;
  return bits.every((bit) => ((blooms[start + (bit >> 3)] ?? 0xff) & (1 << (bit & 7))) !== 0);
}
