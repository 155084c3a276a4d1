import { createPrivateKey, generateKeyPairSync } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname } from "node:path";

/** The Ed25519 private key in this file, which is made first if it is missing and `mayCreate`. */
export async function signingKey(path, mayCreate) {
  const passphrase = process.env.POSTERN_RELEASE_PASSPHRASE || undefined;
  if (!existsSync(path)) {
    if (!mayCreate) throw new Error(`${path} does not exist; --new-key would make it`);
    const { privateKey } = generateKeyPairSync("ed25519");
    const cipher = passphrase && "aes-256-cbc";
    const pem = privateKey.export({ type: "pkcs8", format: "pem", cipher, passphrase });
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(path, pem, { mode: 0o600, flag: "wx" });
    console.error(`Made the signing key ${path}. Keep it secret, and off the cluster's servers.`);
  }
  const pem = await readFile(path);
  try {
    const key = createPrivateKey({ key: pem, passphrase });
    if (key.asymmetricKeyType === "ed25519") return key;
  } catch {
    // OpenSSL's own words name neither the file nor the remedy.
  }
  throw new Error(
    `${path} is not an Ed25519 private key in PEM, or POSTERN_RELEASE_PASSPHRASE does not open it`,
  );
}
