import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { messageOf } from "../../common/errors.js";
import { joinPem, pemBlocks } from "../../common/pem.js";
import type { KeyPair } from "../../identity/x509.js";
import type { ConfigFile } from "./schema.js";
import type { ConfigSource } from "./source.js";

/** Reads `https_keypairs`, and checks that TLS can use each. */
export async function readKeypairs(
  source: ConfigSource,
  entries: ConfigFile["proxy_service"]["https_keypairs"],
): Promise<KeyPair[]> {
  const pairs: KeyPair[] = [];
  for (const [index, { key_file, cert_file }] of entries.entries()) {
    const at = ["proxy_service", "https_keypairs", index];
    const [key] = pemBlocks(
      await source.readNamedFile([...at, "key_file"], key_file),
      "PRIVATE KEY",
    );
    const chain = pemBlocks(
      await source.readNamedFile([...at, "cert_file"], cert_file),
      "CERTIFICATE",
    );
    if (key === undefined || key.includes("BEGIN ENCRYPTED")) {
      const hint = "Give a key in PEM with no passphrase; `openssl pkey` removes one.";
      throw source.problem([...at, "key_file"], "the file holds no usable private key", hint);
    }
    try {
      const pair = { key, cert: joinPem(chain) };
      new X509Certificate(pair.cert);
      createSecureContext(pair);
      pairs.push(pair);
    } catch (error) {
      throw source.problem(
        [...at, "cert_file"],
        `the file does not hold a certificate for this key (${messageOf(error)})`,
        "Give the chain in PEM, with the server's own certificate first.",
      );
    }
  }
  return pairs;
}
