import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { messageOf } from "../common/errors.js";
import { joinPem, pemBlocks } from "../pki/pem.js";
import type { CertifiedKey } from "../pki/x509.js";
import type { ConfigReader } from "./config-reader.js";
import type { ConfigFile } from "./schema.js";

/** Reads `https_keypairs`, and checks that TLS can use each. */
export async function readKeypairs(
  reader: ConfigReader,
  entries: ConfigFile["proxy_service"]["https_keypairs"],
): Promise<CertifiedKey[]> {
  const pairs: CertifiedKey[] = [];
  for (const [index, { key_file, cert_file }] of entries.entries()) {
    const at = ["proxy_service", "https_keypairs", index];
    const [key] = pemBlocks(
      await reader.readNamedFile([...at, "key_file"], key_file),
      "PRIVATE KEY",
    );
    const chain = pemBlocks(
      await reader.readNamedFile([...at, "cert_file"], cert_file),
      "CERTIFICATE",
    );
    if (key === undefined || key.includes("BEGIN ENCRYPTED")) {
      const hint = "Give a key in PEM with no passphrase; `openssl pkey` removes one.";
      throw reader.problem([...at, "key_file"], "the file holds no usable private key", hint);
    }
    try {
      const pair = { key, cert: joinPem(chain) };
      new X509Certificate(pair.cert);
      createSecureContext(pair);
      pairs.push(pair);
    } catch (error) {
      throw reader.problem(
        [...at, "cert_file"],
        `the file does not hold a certificate for this key (${messageOf(error)})`,
        "Give the chain in PEM, with the server's own certificate first.",
      );
    }
  }
  return pairs;
}
