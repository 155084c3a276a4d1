/** A map that keeps its newest entries and forgets the oldest past a limit. */
export class Recent<Key, Value> extends Map<Key, Value> {
  private readonly limit: number;

  constructor(limit: number) {
    super();
    this.limit = limit;
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    super.set(key, value);
    for (const oldest of this.keys()) {
      if (this.size <= this.limit) break;
      this.delete(oldest);
    }
    return this;
  }
}

/** Keeps a function's recent answers. Users choose the keys, so their number has a limit. */
export function remembering<T>(compute: (key: string) => T, limit = 4096): (key: string) => T {
  const known = new Recent<string, T>(limit);
  return (key) => {
    let value = known.get(key);
    if (value === undefined) known.set(key, (value = compute(key)));
    return value;
  };
}
