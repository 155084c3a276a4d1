import { createHash, createPublicKey, randomUUID, sign, verify, type KeyObject } from "node:crypto";
import { PosternError } from "../../common/errors.js";
import type { KeysOf } from "../events/types.js";
import { timestamp } from "./clock.js";

const LOG_FORMAT = 1;
export const FIRST_HASH = "0".repeat(64);

/** How every checkpoint's line begins, and no other line. */
export const CHECKPOINT_START = '{"ei":0,"event":"audit.checkpoint",';
const SIGNATURE = /,"signature":"([0-9a-f]{128})"\}$/;

export type Checkpoint = KeysOf<"audit.checkpoint"> & { readonly time: string };
export type CheckpointReason = Checkpoint["reason"];

export interface Signer {
  readonly clusterName: string;
  readonly serverId: string;
  readonly privateKey: KeyObject;
  readonly publicKey: KeyObject;
  readonly keyId: string;
}

export function makeSigner(privateKey: KeyObject, clusterName: string, serverId: string): Signer {
  const publicKey = createPublicKey(privateKey);
  return { clusterName, serverId, privateKey, publicKey, keyId: keyIdOf(publicKey) };
}

export function publicPem(privateKey: KeyObject): string {
  return createPublicKey(privateKey).export({ type: "spki", format: "pem" }).toString();
}

export function keyIdOf(publicKey: KeyObject): string {
  const der = publicKey.export({ type: "spki", format: "der" });
  return createHash("sha256").update(der).digest("hex").slice(0, 16);
}

/** The line, without its line feed. The signature covers all of it that comes before that key. */
export function signCheckpoint(
  signer: Signer,
  keys: Omit<Checkpoint, "format" | "server_id" | "key_id" | "signature" | "time">,
): string {
  const signed = JSON.stringify({
    ei: 0,
    event: "audit.checkpoint",
    code: "PAU01I",
    uid: randomUUID(),
    time: timestamp(),
    cluster_name: signer.clusterName,
    format: LOG_FORMAT,
    server_id: signer.serverId,
    ...keys,
    key_id: signer.keyId,
  }).slice(0, -1);
  const signature = sign(null, Buffer.from(signed), signer.privateKey).toString("hex");
  return `${signed},"signature":"${signature}"}`;
}

/** The checkpoint on this line, or nothing unless this key signed it just as it stands. */
export function readCheckpoint(line: string, publicKey: KeyObject): Checkpoint | undefined {
  const match = line.startsWith(CHECKPOINT_START) ? SIGNATURE.exec(line) : null;
  if (match?.[1] === undefined) return undefined;
  const signed = Buffer.from(line.slice(0, match.index));
  if (!verify(null, signed, publicKey, Buffer.from(match[1], "hex"))) return undefined;

  const checkpoint = JSON.parse(line) as Checkpoint;
  if (checkpoint.format > LOG_FORMAT) {
    throw new PosternError(
      "unsupported",
      `the audit log has format ${checkpoint.format}, and this postern reads up to ${LOG_FORMAT}`,
      "Use the release of postern that wrote it, or a later one.",
    );
  }
  return checkpoint;
}

/** Whether the server wrote nothing more to the file after this checkpoint. */
export function endsFile({ reason }: Checkpoint): boolean {
  return reason !== "open" && reason !== "interval";
}
