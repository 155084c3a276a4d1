// The keys whose releases are run. None of them ever comes from a server.
import { existsSync } from "node:fs";
import { PosternError } from "../common/errors.js";
import { BUILT_AS_RELEASE, packagePath } from "../common/package.js";
import { decodeText, readFileBytes } from "../common/text-file.js";
import { encodeKey } from "../updates/release.js";
import { decodeKey } from "./release.js";

const MAX_KEY_FILE_BYTES = 64 * 1024;
const PUBLIC_KEY = /-----BEGIN PUBLIC KEY-----([^-]*)-----END PUBLIC KEY-----/g;

/** The Ed25519 public keys in a PEM file. */
export async function readKeyFile(path: string): Promise<string[]> {
  const text = decodeText(await readFileBytes(path, MAX_KEY_FILE_BYTES));
  const unfit = (why: string): PosternError =>
    new PosternError(
      "invalid_input",
      `${path} ${why}`,
      "Give release-keys.pem, the public key that `npm run release` writes beside a release.",
    );
  if (text.includes("PRIVATE KEY-----")) throw unfit("holds a private key, which must stay secret");
  const keys = [...text.matchAll(PUBLIC_KEY)].map(([, base64 = ""]) => decodeKey(base64));
  if (keys.length === 0) throw unfit("holds no public key");
  if (keys.every((key) => key !== undefined)) return keys.map(encodeKey);
  throw unfit("holds a key that is damaged, or is not Ed25519");
}

/** Those that came with the program: in its package, or in a release the one that signed it. */
export async function installedKeys(): Promise<string[]> {
  if (BUILT_AS_RELEASE !== undefined) return [BUILT_AS_RELEASE.key];
  const path = packagePath("release-keys.pem");
  return existsSync(path) ? readKeyFile(path) : [];
}
