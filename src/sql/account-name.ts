import { createHash } from "node:crypto";
import { MAX_NAME_BYTES, truncateName } from "./name-limit.js";

const DIGEST_LENGTH = 24;
const SHORTENED = new RegExp(`~[0-9a-f]{${DIGEST_LENGTH}}$`);

/**
 * The name of a person's provisioned account. PostgreSQL cuts names at 63 bytes, so a longer one
 * ends in a digest of the whole. So does a name that already looks like that: no two people meet.
 */
export function accountName(user: string): string {
  if (Buffer.byteLength(user) <= MAX_NAME_BYTES && !SHORTENED.test(user)) return user;
  const suffix = `~${createHash("sha256").update(user).digest("hex").slice(0, DIGEST_LENGTH)}`;
  return truncateName(user, MAX_NAME_BYTES - suffix.length) + suffix;
}
