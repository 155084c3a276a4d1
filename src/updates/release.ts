// The signature of a release. Installed clients read it for good, so its form can only be added to.
import { createHash, createPublicKey, sign, verify, type KeyObject } from "node:crypto";
import { PosternError } from "../common/errors.js";
import { decodeText } from "../common/text-file.js";
import { isVersion } from "../common/version.js";
import { MAX_RELEASE_BYTES } from "../contract/protocol.js";

const FORMAT = 1;
export const MAX_SIGNATURE_BYTES = 16 * 1024;

/** The content of a release's `.sig` file. */
export interface Manifest {
  readonly format: number;
  readonly version: string;
  readonly size: number;
  readonly sha256: string;
  /** The signer's public key, as `encodeKey` gives it. It says who signed, not whom to trust. */
  readonly key: string;
  readonly signature: string;
}

/** A release that is not what a trusted key signed, as opposed to one that could not be fetched. */
export class RefusedRelease extends PosternError {
  constructor(message: string, hint = "Have an administrator publish it again, as it was built.") {
    super("invalid_input", message, hint);
  }
}

export function releaseFileName(version: string): string {
  return `postern-${version}.mjs`;
}

export function encodeKey(publicKey: KeyObject): string {
  return publicKey.export({ type: "spki", format: "der" }).toString("base64");
}

/** Undefined for what is no Ed25519 public key. */
export function decodeKey(base64: string): KeyObject | undefined {
  try {
    const der = Buffer.from(base64, "base64");
    const key = createPublicKey({ key: der, format: "der", type: "spki" });
    return key.asymmetricKeyType === "ed25519" ? key : undefined;
  } catch {
    return undefined;
  }
}

export function fingerprintOf(key: string): string {
  return `sha256:${sha256(Buffer.from(key, "base64"))}`;
}

export function signRelease(version: string, content: Uint8Array, privateKey: KeyObject): Manifest {
  const facts = { format: FORMAT, version, size: content.length, sha256: sha256(content) };
  const signature = sign(null, signedText(facts), privateKey).toString("base64");
  return { ...facts, key: encodeKey(createPublicKey(privateKey)), signature };
}

/** Checks the signature against the key that it names. Whether that key is trusted is still open. */
export function readManifest(bytes: Uint8Array): Manifest {
  const { format, version, size, sha256, key, signature } = parseJson(bytes) ?? {};
  if (typeof format === "number" && format > FORMAT) {
    const message = `the release's signature has format ${format}, and this postern reads up to ${FORMAT}`;
    throw new PosternError("unsupported", message, "Install a newer postern by hand.");
  }
  if (
    format !== FORMAT ||
    !isVersion(version) ||
    typeof size !== "number" ||
    typeof sha256 !== "string" ||
    typeof key !== "string" ||
    typeof signature !== "string"
  ) {
    throw new RefusedRelease("the release's .sig file is damaged, or is not a signature");
  }
  const manifest = { format, version, size, sha256, key, signature };
  if (!isSigned(manifest)) throw new RefusedRelease(`the signature of ${version} is not valid`);
  if (size <= MAX_RELEASE_BYTES) return manifest;
  const message = `release ${version} is larger than the limit of ${MAX_RELEASE_BYTES} bytes`;
  throw new PosternError("too_large", message, "Build it with `npm run release`.");
}

/** That one of these keys signed it, and as this version. */
export function requireTrusted(manifest: Manifest, version: string, keys: readonly string[]): void {
  if (!keys.includes(manifest.key)) {
    throw new RefusedRelease(
      `release ${version} is signed by a key that is not trusted here (${fingerprintOf(manifest.key)})`,
      "Get the release key from your administrator. Pin it with `postern update trust FILE`, or for an agent in update.trusted_keys.",
    );
  }
  if (manifest.version !== version) {
    throw new RefusedRelease(`what is offered as ${version} was signed as ${manifest.version}`);
  }
}

export function requireContent(manifest: Manifest, content: Uint8Array): void {
  const { version, size } = manifest;
  if (content.length < size) {
    const message = `release ${version} is cut off after ${content.length} of ${size} bytes`;
    throw new PosternError("invalid_input", message, "Fetch or copy it again.");
  }
  if (sha256(content) !== manifest.sha256) {
    throw new RefusedRelease(`release ${version} does not have the SHA-256 that was signed`);
  }
}

function signedText({ version, size, sha256 }: Omit<Manifest, "key" | "signature">): Buffer {
  return Buffer.from(`postern release v${FORMAT}\n${version}\n${size}\n${sha256}\n`);
}

function isSigned(manifest: Manifest): boolean {
  const key = decodeKey(manifest.key);
  const signature = Buffer.from(manifest.signature, "base64");
  return key !== undefined && verify(null, signedText(manifest), key, signature);
}

function parseJson(bytes: Uint8Array): Record<string, unknown> | null {
  try {
    return JSON.parse(decodeText(bytes)) as Record<string, unknown> | null;
  } catch {
    return null;
  }
}

function sha256(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}
