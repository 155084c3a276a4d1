import { PosternError } from "../../common/errors.js";
import type { Traits } from "../../resources/expression/scopes.js";

const MAX_DEPTH = 8;
const MAX_BYTES = 512 * 1024;

/** Each claim as a list of texts. A nested one gets a dotted name: `realm_access.roles`. */
export function flattenClaims(claims: Iterable<readonly [string, unknown]>): Traits {
  const traits = new Map<string, Set<string>>();
  let size = 0;
  const add = (name: string, value: unknown, depth: number): void => {
    size += name.length + (typeof value === "string" ? value.length : 0);
    // Nothing is cut off instead: a role may deny by the very claim that would be lost.
    if (depth > MAX_DEPTH || size > MAX_BYTES) {
      throw new PosternError(
        "too_large",
        `the identity provider's claims are past the limit of 512 KiB or ${MAX_DEPTH} levels`,
        "Ask an administrator to have it send fewer.",
      );
    }
    if (Array.isArray(value)) {
      for (const item of value) add(name, item, depth + 1);
    } else if (typeof value === "object") {
      for (const [key, item] of Object.entries(value ?? {})) add(`${name}.${key}`, item, depth + 1);
    } else if (value !== undefined && value !== "" && name !== "") {
      const text = typeof value === "string" ? value : JSON.stringify(value);
      traits.set(name, (traits.get(name) ?? new Set<string>()).add(text));
    }
  };
  for (const [name, value] of claims) add(name, value, 0);
  return Object.fromEntries([...traits].map(([name, values]) => [name, [...values]]));
}
