import { createHash } from "node:crypto";

/** The same seed gives the same draws. */
export class Random {
  private drawn = 0;

  constructor(private readonly seed: string) {}

  fraction(): number {
    return (
      createHash("sha256").update(`${this.seed} ${this.drawn++}`).digest().readUInt32BE() / 2 ** 32
    );
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  /** Undefined if there are none. */
  pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.fraction() * items.length)];
  }

  /** From one to `most` of them, in their order. */
  some<T>(items: readonly T[], most = items.length): T[] {
    const chosen = this.shuffled(items).slice(0, 1 + Math.floor(this.fraction() * most));
    return items.filter((item) => chosen.includes(item));
  }

  maybe<T>(probability: number, draw: () => T): T | undefined {
    return this.chance(probability) ? draw() : undefined;
  }

  /** From `least` to `most` draws. */
  several<T>(least: number, most: number, draw: () => T): T[] {
    return Array.from({ length: least + Math.floor(this.fraction() * (most - least + 1)) }, draw);
  }

  shuffled<T>(items: readonly T[]): T[] {
    return items
      .map((item) => ({ item, place: this.fraction() }))
      .sort((a, b) => a.place - b.place)
      .map(({ item }) => item);
  }
}
