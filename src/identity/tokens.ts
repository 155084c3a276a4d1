import { createHash, randomBytes } from "node:crypto";

/** A secret for a link or a cookie. Hexadecimal, so that it never looks like a flag. */
export function newToken(): string {
  return randomBytes(24).toString("hex");
}

/** What is stored in a token's place: the store alone then opens nothing. */
export function digestOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}
