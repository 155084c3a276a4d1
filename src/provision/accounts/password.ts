import { createHash, createHmac, pbkdf2, randomBytes, scrypt } from "node:crypto";
import { promisify } from "node:util";
import { cached } from "../../common/cached.js";
import { Recent } from "../../common/recent.js";

const SCRAM_ITERATIONS = 4096;
const keys = new Recent<string, Promise<Buffer>>(100);

interface AccountPassword {
  readonly password: string;
  /** What PostgreSQL stores. It cannot be used to log in, so it may stand in the server's log. */
  readonly verifier: string;
}

/**
 * Every proxy derives the same password from the admin user's, so that none changes it under
 * another that is about to log in. scrypt keeps a verifier from helping to guess the admin user's.
 */
export async function derivePassword(
  admin: { name: string; password: string },
  account: string,
): Promise<AccountPassword> {
  const salt = `postern accounts of ${admin.name}`;
  const key = cached(
    keys,
    JSON.stringify(admin),
    () => promisify(scrypt)(admin.password, salt, 32) as Promise<Buffer>,
  );
  const password = hmac(await key, account).toString("base64url");
  return { password, verifier: await scramVerifier(password) };
}

/** RFC 5803. The password is ASCII, so it needs no SASLprep. */
async function scramVerifier(password: string): Promise<string> {
  const salt = randomBytes(16);
  const salted = await promisify(pbkdf2)(password, salt, SCRAM_ITERATIONS, 32, "sha256");
  const storedKey = createHash("sha256").update(hmac(salted, "Client Key")).digest("base64");
  const serverKey = hmac(salted, "Server Key").toString("base64");
  return `SCRAM-SHA-256$${SCRAM_ITERATIONS}:${salt.toString("base64")}$${storedKey}:${serverKey}`;
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac("sha256", key).update(text).digest();
}
