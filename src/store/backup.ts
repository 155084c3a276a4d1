import { createHash } from "node:crypto";
import { PosternError } from "../common/errors.js";
import { VERSION } from "../common/package.js";
import type { Write } from "./store.js";

const KIND = "postern-backup";
const FORMAT_VERSION = 1;

/** No backup holds these collections: releases can be too large, and can be added again. */
export const RELEASES = "releases";
export const RELEASE_CHUNKS = "release_chunks";

export type BackupRecord = Pick<Write, "collection" | "key" | "value" | "expires">;

export interface Backup {
  readonly created: string;
  readonly records: BackupRecord[];
}

interface BackupFile {
  kind: string;
  version: number;
  server_version: string;
  created: string;
  sha256: string;
  records: (Omit<BackupRecord, "expires"> & { expires?: string })[];
}

/** Records as JSON that does not depend on the kind of store that they came from. */
export function formatBackup(all: readonly BackupRecord[]): string {
  const records = all.map(({ collection, key, value, expires }) => ({
    collection,
    key,
    value,
    expires: expires?.toISOString(),
  }));
  const file: BackupFile = {
    kind: KIND,
    version: FORMAT_VERSION,
    server_version: VERSION,
    created: new Date().toISOString(),
    sha256: digestOf(records),
    records,
  };
  return `${JSON.stringify(file)}\n`;
}

export function parseBackup(text: string, fileName: string): Backup {
  const file = parseJson(text);
  if (file?.kind === KIND && Number(file.version) > FORMAT_VERSION) {
    throw new PosternError(
      "unsupported",
      `${fileName} has backup format ${String(file.version)}, and this postern reads up to ${FORMAT_VERSION}`,
      "Upgrade postern.",
    );
  }
  if (
    file?.kind !== KIND ||
    !Array.isArray(file.records) ||
    file.sha256 !== digestOf(file.records)
  ) {
    throw new PosternError(
      "invalid_input",
      `${fileName} is not a postern backup, or has been cut off or changed`,
      "Give a file as `postern backup` wrote it.",
    );
  }
  const records = file.records.map(({ expires, ...record }) => ({
    ...record,
    expires: expires ? new Date(expires) : undefined,
  }));
  return { created: file.created ?? "", records };
}

function parseJson(text: string): Partial<BackupFile> | null {
  try {
    return JSON.parse(text) as Partial<BackupFile> | null;
  } catch {
    // The parser's message quotes the text, which holds keys.
    return null;
  }
}

function digestOf(records: unknown): string {
  return createHash("sha256").update(JSON.stringify(records)).digest("hex");
}
