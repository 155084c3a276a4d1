import { Recent } from "../common/recent.js";

/** Keeps a function's recent answers. Users choose the keys, so their number has a limit. */
export function remembering<T>(compute: (key: string) => T, limit = 4096): (key: string) => T {
  const known = new Recent<string, T>(limit);
  return (key) => {
    let value = known.get(key);
    if (value === undefined) known.set(key, (value = compute(key)));
    return value;
  };
}
