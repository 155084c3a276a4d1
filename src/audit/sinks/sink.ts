import { PosternError } from "../../common/errors.js";
import { decodeText, readFileBytes } from "../../common/text-file.js";
import type { SinkConfig } from "../../resources/kinds/audit-config.js";
import type { Position } from "../log/files.js";

/** The cluster's shared database, which is shipped to like a sink. No one can configure that name. */
export const SHARED = { name: "(cluster)", type: "postgresql", batch_interval: "0" } as const;

export type Destination = SinkConfig | typeof SHARED;

/** Whole lines of one log file. */
export interface Batch {
  readonly lines: Buffer;
  readonly start: Position;
}

export interface Sink {
  readonly batchBytes: number;
  /** Resolves once the destination has accepted the batch. */
  send(batch: Batch, signal: AbortSignal): Promise<void>;
  /** How much of the log it has, if it knows that better than a cursor does. */
  reached?(ownEnd: Position): Promise<Position>;
  close?(): void;
}

/** Read at each use, so that a secret can be replaced without a restart. */
export async function readSecret(
  { credentials }: SinkConfig,
  name: "token" | "secret_access_key",
): Promise<string | undefined> {
  const file = credentials?.[`${name}_file`];
  const variable = credentials?.[`${name}_env`];
  if (file === undefined && variable === undefined) return undefined;
  const text =
    file === undefined
      ? process.env[variable ?? ""]
      : decodeText(await readFileBytes(file, 65_536));
  const secret = text?.trim() ?? "";
  if (/^[ -~]+$/.test(secret)) return secret;
  throw new PosternError(
    "invalid_input",
    `${file ?? variable ?? ""} does not hold the sink's ${name} as one line of plain text`,
    "Put it there, with nothing else.",
  );
}
