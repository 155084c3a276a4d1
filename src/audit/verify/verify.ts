import { createPublicKey } from "node:crypto";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { codeOf } from "../../common/errors.js";
import type { Verification } from "../../contract/audit.js";
import type { Checkpoint } from "../log/checkpoint.js";
import { chunksForward, openIfPresent } from "../log/chunks.js";
import { isLogFile } from "../log/files.js";
import { ChainWalk } from "./walk.js";

const MAX_FINDINGS = 100;

/** A checkpoint that is known from elsewhere, and that the files must hold. */
export type KnownCheckpoint = Pick<Checkpoint, "number" | "hash">;

export interface VerifyInput {
  /** In PEM. */
  readonly publicKey: string;
  readonly known: readonly KnownCheckpoint[];
  /** Leaves out the files before this one, as after damage that has been looked into. */
  readonly fromFile?: string;
}

export function formatCheckpoint({ number, hash }: KnownCheckpoint): string {
  return `${number}:${hash}`;
}

/** One server's log, wherever it is kept. */
export interface LogFiles {
  readonly name: string;
  names(): Promise<string[]>;
  /** Gives `take` the file's whole lines. Nothing if the file is gone. */
  read(file: string, take: (lines: Buffer) => void): Promise<{ tornBytes: number } | undefined>;
}

export function verifyLog(
  { folder, signal }: { folder: string; signal?: AbortSignal },
  input: VerifyInput,
): Promise<Verification> {
  const files: LogFiles = {
    name: folder,
    names: () => namesIn(folder),
    read: (file, take) => readLines(join(folder, file), take),
  };
  return verifyFiles(files, input, { signal });
}

export async function verifyFiles(
  files: LogFiles,
  { publicKey, known, fromFile = "" }: VerifyInput,
  { signal, onCheckpoint }: { signal?: AbortSignal; onCheckpoint?: (sound: Checkpoint) => void },
): Promise<Verification> {
  const unseen = new Set(known);
  const walk: ChainWalk = new ChainWalk(createPublicKey(publicKey), (checkpoint, place) => {
    const { number, hash } = checkpoint;
    onCheckpoint?.(checkpoint);
    for (const each of [...unseen].filter((other) => other.number === number)) {
      unseen.delete(each);
      if (each.hash === hash) continue;
      const message = `checkpoint ${number} is not the expected one: the log was rewritten up to here`;
      walk.problems.push({ ...place, message });
    }
  });
  const { problems, notes } = walk;

  const all = (await files.names()).filter((name) => name.endsWith(".jsonl")).sort();
  const names = all.filter((name) => isLogFile(name) && name >= fromFile);
  for (const file of all.filter((name) => !isLogFile(name))) {
    problems.push({ file, message: "the server wrote no file of this name" });
  }
  const read: string[] = [];
  for (const name of names) {
    if (problems.length >= MAX_FINDINGS) break;
    walk.startFile(name);
    const end = await files.read(name, (lines) => {
      signal?.throwIfAborted();
      walk.add(lines);
    });
    if (end === undefined) continue;
    walk.endFile(name === names.at(-1), end.tornBytes);
    read.push(name);
  }

  const { last } = walk;
  const [firstRead = "", lastRead = ""] = [read[0], read.at(-1)];
  if (last !== undefined && firstRead > last.first_file && fromFile <= last.first_file) {
    const message = `this file is missing, with any others before ${firstRead}`;
    problems.unshift({ file: last.first_file, message });
  }
  for (const { number } of problems.length < MAX_FINDINGS ? unseen : []) {
    if (last === undefined || number > last.number) {
      const message = `the log ends here, but it went on to checkpoint ${number}: its end was cut off or changed, or its last files are missing`;
      problems.push({
        file: lastRead || files.name,
        line: read.length > 0 ? walk.line : undefined,
        message,
      });
    } else {
      const message = `checkpoint ${number} is not in these files; if retention has removed it, expect a later one`;
      problems.push({ file: firstRead, message });
    }
  }
  if (last === undefined && problems.length === 0) {
    const message = "there is no audit log here: name the folder of the .jsonl files, unpacked";
    problems.push({ file: files.name, message });
  }

  return {
    ok: problems.length === 0,
    time: new Date().toISOString(),
    files: read.length,
    events: walk.events,
    checkpoint: last && formatCheckpoint(last),
    problems: problems.slice(0, MAX_FINDINGS),
    notes: notes.slice(-MAX_FINDINGS),
  };
}

async function namesIn(folder: string): Promise<string[]> {
  try {
    return await readdir(folder);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  }
}

async function readLines(
  path: string,
  take: (lines: Buffer) => void,
): ReturnType<LogFiles["read"]> {
  const file = await openIfPresent(path);
  if (file === undefined) return undefined;
  try {
    const { size } = await file.stat();
    let whole = 0;
    for await (const { bytes } of chunksForward(file, { start: 0, end: size })) {
      take(bytes);
      whole += bytes.length;
    }
    return { tornBytes: size - whole };
  } finally {
    await file.close();
  }
}
