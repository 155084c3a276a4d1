import { createPrivateKey, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { PosternError } from "../common/errors.js";
import { decodeText, readFileBytes } from "../common/text-file.js";
import { joinPem, pemBlocks } from "./pem.js";

const FORMAT_VERSION = 1;
const MAX_BYTES = 1024 * 1024;

/** All that a client needs to reach a proxy. As a file it is PEM, so curl and OpenSSL read it too. */
export interface IdentityFile {
  /** HOST:PORT. */
  readonly proxy?: string;
  readonly key: string;
  readonly cert: string;
  /** The host CAs, which verify the proxy. */
  readonly cas: readonly string[];
}

/** Where a server leaves its local administrator's identity. */
export function adminIdentityPath(dataDir: string): string {
  return join(dataDir, "admin.identity");
}

export function formatIdentityFile({ proxy, key, cert, cas }: IdentityFile): string {
  const address = proxy === undefined ? "" : `# proxy: ${proxy}\n`;
  return `# postern identity v${FORMAT_VERSION}\n${address}${joinPem([key, cert, ...cas])}`;
}

function parseIdentityFile(text: string, fileName: string): IdentityFile {
  const version = Number(/^\s*# postern identity v(\d+)/.exec(text)?.[1] ?? FORMAT_VERSION);
  if (version > FORMAT_VERSION) {
    throw new PosternError(
      "unsupported",
      `${fileName} has format version ${version}, and this postern reads up to ${FORMAT_VERSION}`,
      "Upgrade postern.",
    );
  }
  const [key] = pemBlocks(text, "PRIVATE KEY");
  const [cert, ...cas] = pemBlocks(text, "CERTIFICATE");
  if (key === undefined || cert === undefined || cas.length === 0 || !isPair(key, cert)) {
    throw new PosternError(
      "invalid_input",
      `${fileName} is not an identity file: it must hold a private key, its certificate and the proxy's CA`,
      "Make one with `postern auth sign --user NAME --out FILE`.",
    );
  }
  return { proxy: /^[ \t]*# proxy: (\S+)/m.exec(text)?.[1], key, cert, cas };
}

export async function readIdentityFile(path: string): Promise<IdentityFile> {
  return parseIdentityFile(decodeText(await readFileBytes(path, MAX_BYTES)), path);
}

function isPair(key: string, cert: string): boolean {
  try {
    return new X509Certificate(cert).checkPrivateKey(createPrivateKey(key));
  } catch {
    return false;
  }
}
