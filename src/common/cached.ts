interface Cache<Key, Value> {
  get(key: Key): Value | undefined;
  set(key: Key, value: Value): unknown;
}

/** The value under `key`, made on first use. In a `Recent`, each use makes it the newest. */
export function cached<Key, Value>(
  cache: Cache<Key, Value>,
  key: Key,
  make: () => NoInfer<Value>,
): Value {
  const value = cache.get(key) ?? make();
  cache.set(key, value);
  return value;
}

/** Keeps a function's answer for as long as its argument lives. */
export function perObject<Key extends object, Value>(
  make: (key: Key) => Value,
): (key: Key) => Value {
  const made = new WeakMap<Key, Value>();
  return (key) => cached(made, key, () => make(key));
}
