import { createPrivateKey, generateKeyPairSync, type KeyObject } from "node:crypto";

/** The part of the store that the audit log needs. */
export interface Records {
  get(collection: string, key: string): Promise<{ value: unknown } | undefined>;
  list(collection: string): Promise<{ key: string; value: unknown }[]>;
  commit(
    writes: { collection: string; key: string; value: unknown; ifRevision?: string | null }[],
  ): Promise<void>;
}

const KEYS = "audit-keys";

/** These describe one server's files, so they belong in no backup of the store. */
export const AUDIT_CHECKPOINTS = "audit-checkpoints";
export const AUDIT_CURSORS = "audit-cursors";

export async function loadSigningKey(records: Records): Promise<KeyObject | undefined> {
  const stored = (await records.get(KEYS, "signing"))?.value as { privateKey: string } | undefined;
  return stored && createPrivateKey(stored.privateKey);
}

export async function createSigningKey(records: Records): Promise<KeyObject> {
  const { privateKey } = generateKeyPairSync("ed25519");
  const value = { privateKey: privateKey.export({ type: "pkcs8", format: "pem" }) };
  await records.commit([{ collection: KEYS, key: "signing", value, ifRevision: null }]);
  return privateKey;
}

/** The line of the newest checkpoint known to be on disk. It shows up an end that was cut off. */
export async function loadAnchor(records: Records, serverId: string): Promise<string | undefined> {
  const stored = await records.get(AUDIT_CHECKPOINTS, serverId);
  return (stored?.value as { line: string } | undefined)?.line;
}

export function saveAnchor(records: Records, serverId: string, line: string): Promise<void> {
  return records.commit([{ collection: AUDIT_CHECKPOINTS, key: serverId, value: { line } }]);
}
