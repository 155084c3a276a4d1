import { createPublicKey } from "node:crypto";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { PosternError } from "../../common/errors.js";
import { decodeText, readFileBytes } from "../../common/text-file.js";
import { auditFolder, isLogFile } from "../log/files.js";
import type { KnownCheckpoint } from "./verify.js";

const MAX_KEY_BYTES = 64 * 1024;
const MAX_CHECKPOINT_BYTES = 256 * 1024 * 1024;
const SHORT_FORM = /^(\d{1,15}):([0-9a-f]{64})$/i;
/** The event, also indented by jq or in Splunk's envelope. Inside a string its quotes are escaped. */
const EVENT = /\{[^{}]*?"event":\s*"audit\.checkpoint"[^{}]*\}/g;

export async function readPublicKey(path: string): Promise<string> {
  const text = decodeText(await readFileBytes(path, MAX_KEY_BYTES));
  const body = /-----BEGIN PUBLIC KEY-----([^-]*)-----END/.exec(text)?.[1] ?? "";
  try {
    const key = createPublicKey({ key: Buffer.from(body, "base64"), format: "der", type: "spki" });
    if (key.asymmetricKeyType === "ed25519")
      return key.export({ type: "spki", format: "pem" }).toString();
  } catch {
    // The advice is the same for no key as for one of another kind.
  }
  throw new PosternError(
    "invalid_input",
    `${path} does not hold an audit log's public key`,
    "Save it with: postern audit public-key > FILE",
  );
}

/** Reads `NUMBER:HASH`, a checkpoint's event, or a file of either, of which the newest counts. */
export async function readExpected(given: string): Promise<KnownCheckpoint> {
  const isFile =
    checkpointsIn(given).length === 0 && (await stat(given).then(Boolean, () => false));
  const text = isFile ? decodeText(await readFileBytes(given, MAX_CHECKPOINT_BYTES)) : given;
  const newest = checkpointsIn(text).sort((a, b) => b.number - a.number)[0];
  if (newest !== undefined) return newest;
  throw new PosternError(
    "usage",
    isFile ? `${given} holds no checkpoint` : "--expect is neither a checkpoint nor a file",
    "Give what `postern audit checkpoint` prints, or an audit.checkpoint event from a sink.",
  );
}

function checkpointsIn(text: string): KnownCheckpoint[] {
  const fromEvents = Array.from(text.matchAll(EVENT), ([event]) => {
    const number = /"number":\s*(\d+)/.exec(event)?.[1] ?? "";
    return `${number}:${/"hash":\s*"(\w+)"/.exec(event)?.[1] ?? ""}`;
  });
  return [...fromEvents, ...text.split(/[\r\n]/)].flatMap((line) => {
    const [, number, hash] = SHORT_FORM.exec(line.trim()) ?? [];
    return hash === undefined ? [] : [{ number: Number(number), hash: hash.toLowerCase() }];
  });
}

export function readFromFile(given: string): string {
  if (isLogFile(basename(given))) return basename(given);
  throw new PosternError(
    "usage",
    "--from-file does not name a file of the audit log",
    "Give a name like 00000012-2030-01-31T090000Z.jsonl.",
  );
}

/** The folder of log files, given itself or a data folder. */
export async function logFolderIn(path: string): Promise<string> {
  const isFolder = (each: string): Promise<boolean> =>
    stat(each).then(
      (stats) => stats.isDirectory(),
      () => false,
    );
  if (await isFolder(auditFolder(path))) return auditFolder(path);
  if (await isFolder(path)) return path;
  throw new PosternError(
    "not_found",
    `${path} is not a folder`,
    "Name the folder of the .jsonl files.",
  );
}
