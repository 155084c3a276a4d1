import { X509Certificate } from "node:crypto";
import { formatAddress, type Address } from "../common/address.js";
import { PosternError } from "../common/errors.js";
import { decodeText, readFileBytes } from "../common/text-file.js";
import { API_ALPN } from "../contract/alpn.js";
import { pemBlocks } from "../pki/pem.js";
import { dialTls } from "./dial.js";

const MAX_CA_FILE_BYTES = 1024 * 1024;

/** The CA that the proxy claims as its own. It is unverified, and nothing is sent to get it. */
export async function claimedAuthority(address: Address): Promise<X509Certificate> {
  const socket = await dialTls(address, { ALPNProtocols: [API_ALPN], rejectUnauthorized: false });
  const issuer =
    socket.alpnProtocol === API_ALPN
      ? socket.getPeerX509Certificate()?.issuerCertificate
      : undefined;
  socket.destroy();
  if (issuer !== undefined) return issuer;
  throw new PosternError(
    "unreachable",
    `the server at ${formatAddress(address)} is not postern`,
    "Check the address and port. A load balancer in front of postern must pass TLS through.",
  );
}

/** The certificates in a file of PEM or DER. */
export async function readCaFile(path: string): Promise<string[]> {
  const bytes = await readFileBytes(path, MAX_CA_FILE_BYTES);
  const blocks = pemBlocks(decodeText(bytes), "CERTIFICATE");
  try {
    return (blocks.length > 0 ? blocks : [bytes]).map((each) =>
      new X509Certificate(each).toString(),
    );
  } catch {
    throw new PosternError(
      "invalid_input",
      `${path} does not hold a readable certificate`,
      "Ask an administrator for the output of `postern auth export --type tls-host`.",
    );
  }
}
