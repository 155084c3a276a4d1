import { randomBytes, scrypt, timingSafeEqual, type ScryptOptions } from "node:crypto";
import { promisify } from "node:util";
import { PosternError } from "../common/errors.js";
import { Turns } from "../common/turns.js";

const MIN_PASSWORD_LENGTH = 12;
const COST = { N: 2 ** 15, r: 8, p: 3 };
const KEY_BYTES = 32;
/** Of Node.js's four worker threads, two stay free for files and DNS. */
const HASHES_AT_ONCE = 2;
const MAX_WAITING = 256;

/** It carries its own cost, so that a later release can raise the cost of new ones. */
export interface PasswordHash {
  algorithm: "scrypt";
  cost: typeof COST;
  salt: string;
  key: string;
}

/** Stands in for an account that has no password, so that refusing it takes as long. */
const DECOY: PasswordHash = { algorithm: "scrypt", cost: COST, salt: "", key: "" };

export async function hashPassword(password: string): Promise<PasswordHash> {
  if (Array.from(password).length < MIN_PASSWORD_LENGTH) {
    throw new PosternError(
      "invalid_input",
      `the password is shorter than ${MIN_PASSWORD_LENGTH} characters`,
      "Choose a longer one. A few unrelated words work well.",
    );
  }
  const salted = { ...DECOY, salt: randomBytes(16).toString("base64") };
  return { ...salted, key: (await derive(password, salted)).toString("base64") };
}

export async function passwordMatches(password: string, hash = DECOY): Promise<boolean> {
  const derived = await derive(password, hash);
  const expected = Buffer.from(hash.key, "base64");
  return expected.length === derived.length && timingSafeEqual(derived, expected);
}

const scryptAsync = promisify<string, Buffer, number, ScryptOptions, Buffer>(scrypt);
const turns = new Turns(HASHES_AT_ONCE);
let underWay = 0;

async function derive(password: string, { cost, salt }: PasswordHash): Promise<Buffer> {
  if (underWay >= HASHES_AT_ONCE + MAX_WAITING) {
    throw new PosternError("too_many", `${MAX_WAITING} logins are waiting`, "Try again shortly.");
  }
  // Keyboards and systems spell the same accented letter in different ways.
  const text = password.normalize("NFKC");
  const options = { ...cost, maxmem: 256 * cost.N * cost.r };
  underWay++;
  return turns
    .run("", () => scryptAsync(text, Buffer.from(salt, "base64"), KEY_BYTES, options))
    .finally(() => underWay--);
}
