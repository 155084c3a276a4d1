import { createPrivateKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import type { Store } from "../../store/store.js";
import { publicPem, type Checkpoint } from "./checkpoint.js";
import type { Position } from "./files.js";

/** The part of the store that the audit log needs. */
export type Records = Pick<Store, "get" | "list" | "commit">;

const AUDIT_KEYS = "audit-keys";

/** These describe one server's files, so they belong in no backup of the store. */
export const AUDIT_CHECKPOINTS = "audit-checkpoints";
export const AUDIT_CURSORS = "audit-cursors";

export async function loadSigningKey(records: Records): Promise<KeyObject | undefined> {
  const stored = (await records.get<{ privateKey: string }>(AUDIT_KEYS, "signing"))?.value;
  return stored && createPrivateKey(stored.privateKey);
}

export async function createSigningKey(records: Records): Promise<KeyObject> {
  const { privateKey } = generateKeyPairSync("ed25519");
  const value = { privateKey: privateKey.export({ type: "pkcs8", format: "pem" }) };
  await records.commit([{ collection: AUDIT_KEYS, key: "signing", value, ifRevision: null }]);
  return privateKey;
}

/** In PEM. A server of a shared store keeps only this half in its data folder. */
export async function loadPublicKey(records: Records): Promise<string | undefined> {
  const key = await loadSigningKey(records);
  if (key !== undefined) return publicPem(key);
  return (await records.get<string>(AUDIT_KEYS, "public"))?.value;
}

export function savePublicKey(records: Records, value: string | undefined): Promise<void> {
  return records.commit([{ collection: AUDIT_KEYS, key: "public", value }]);
}

export interface Anchor {
  /** The newest checkpoint known to be on disk. It shows up an end that was cut off. */
  readonly line: string;
  /** Every session that began before this file has its end on record. */
  readonly sessionsFrom: string;
}

export async function loadAnchor(records: Records, serverId: string): Promise<Anchor | undefined> {
  return (await records.get<Anchor>(AUDIT_CHECKPOINTS, serverId))?.value;
}

/** What the store knows of the log: its public key in PEM, and its newest checkpoint. */
export async function loadTrust(
  records: Records,
): Promise<{ publicKey: string; known: Checkpoint[] } | undefined> {
  const publicKey = await loadPublicKey(records);
  const anchors = await records.list<Anchor>(AUDIT_CHECKPOINTS);
  const known = anchors.map(({ value }) => JSON.parse(value.line) as Checkpoint);
  return publicKey === undefined ? undefined : { publicKey, known };
}

export function saveAnchor(records: Records, serverId: string, value: Anchor): Promise<void> {
  return records.commit([{ collection: AUDIT_CHECKPOINTS, key: serverId, value }]);
}

/** A sink with no cursor yet is given `start`, at once, so that a restart does not move it on. */
export async function loadCursor(
  records: Records,
  key: string,
  start: Position,
): Promise<Position> {
  const stored = await records.get<Position>(AUDIT_CURSORS, key);
  if (stored !== undefined) return stored.value;
  await saveCursor(records, key, start);
  return start;
}

export function saveCursor(records: Records, key: string, value: Position): Promise<void> {
  return records.commit([{ collection: AUDIT_CURSORS, key, value }]);
}
