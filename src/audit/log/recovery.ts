import { open, rm, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import type { AuditEvent } from "../events/types.js";
import { BlockDigest } from "./block-digest.js";
import { nextCheckpoint, type ChainEnd } from "./chain.js";
import {
  CHECKPOINT_START,
  endsFile,
  FIRST_HASH,
  readCheckpoint,
  type Checkpoint,
  type Signer,
} from "./checkpoint.js";
import { chunksBackward, chunksForward, linesStartingWith } from "./chunks.js";
import { fileNumber, listLogFiles } from "./files.js";

export interface Recovery {
  readonly end: ChainEnd;
  readonly lastFileNumber: number;
  /** What was found and done, to be recorded first in the new file. */
  readonly events: Extract<AuditEvent, { event: "audit.recovered" | "audit.damaged" }>[];
}

interface Tail {
  readonly size: number;
  /** Where the last whole line ends. */
  readonly whole: number;
  readonly checkpoint: Checkpoint | undefined;
  /** Where that checkpoint's line ends. */
  readonly signed: number;
}

/**
 * Finds where the chain goes on. The only lines that it signs are those that a crash left after the
 * newest checkpoint. If the files end before the store's checkpoint, the chain goes on from the
 * store's, so that the gap stays for `verify` to find.
 */
export async function recover(
  folder: string,
  signer: Signer,
  anchorLine: string | undefined,
): Promise<Recovery> {
  const anchor =
    anchorLine === undefined ? undefined : readCheckpoint(anchorLine, signer.publicKey);
  const files = await listLogFiles(folder);
  const lastFileNumber = Math.max(fileNumber(files.at(-1) ?? ""), fileNumber(anchor?.file ?? ""));
  const events: Recovery["events"] = [];

  for (const name of files.reverse()) {
    const file = await open(join(folder, name), "r+");
    try {
      const tail = await readTail(file, name, signer);
      if (tail.whole === 0 && name > (anchor?.file ?? "")) {
        // The crash came before the file's first line was whole.
        await rm(join(folder, name));
      } else if (tail.checkpoint === undefined) {
        events.push(damaged(name, "has no checkpoint that this server signed"));
      } else if (anchor === undefined || reaches(tail.checkpoint, anchor)) {
        const end = await mend(file, tail, tail.checkpoint, signer, events);
        return { end, lastFileNumber, events };
      } else {
        break;
      }
    } finally {
      await file.close();
    }
  }

  if (anchor === undefined) {
    return { end: { number: 0, hash: FIRST_HASH, firstFile: undefined }, lastFileNumber, events };
  }
  events.push(damaged(anchor.file, `lacks checkpoint ${anchor.number}, which the store has`));
  return { end: endAt(anchor), lastFileNumber, events };
}

async function readTail(file: FileHandle, name: string, signer: Signer): Promise<Tail> {
  const { size } = await file.stat();
  let whole = 0;
  for await (const { bytes, offset } of chunksBackward(file, { start: 0, end: size })) {
    whole ||= offset + bytes.length;
    for (const { start, end } of linesStartingWith(bytes, CHECKPOINT_START).reverse()) {
      const checkpoint = readCheckpoint(bytes.toString("utf8", start, end), signer.publicKey);
      if (checkpoint?.file === name) return { size, whole, checkpoint, signed: offset + end + 1 };
    }
  }
  return { size, whole, checkpoint: undefined, signed: 0 };
}

async function mend(
  file: FileHandle,
  tail: Tail,
  checkpoint: Checkpoint,
  signer: Signer,
  events: Recovery["events"],
): Promise<ChainEnd> {
  let end = endAt(checkpoint);
  const tornBytes = tail.size - tail.whole;
  const crashed = !endsFile(checkpoint);
  let lines = 0;
  if (tornBytes > 0) await file.truncate(tail.whole);

  if (crashed) {
    const block = new BlockDigest(end.hash);
    for await (const { bytes } of chunksForward(file, { start: tail.signed, end: tail.whole })) {
      block.add(bytes);
    }
    const next = nextCheckpoint(signer, end, block, checkpoint.file, "recover");
    await file.write(`${next.line}\n`, tail.whole);
    lines = (JSON.parse(next.line) as Checkpoint).lines;
    end = next.end;
  } else if (tail.whole > tail.signed) {
    events.push(damaged(checkpoint.file, "has lines that were added after it was closed"));
  }

  if (crashed || tornBytes > 0) {
    await file.datasync();
    const torn = tornBytes > 0 ? `, and a torn last line of ${tornBytes} bytes was removed` : "";
    events.push({
      event: "audit.recovered",
      file: checkpoint.file,
      unsigned_lines: lines,
      torn_bytes: tornBytes,
      message: `the audit log was not closed cleanly: ${lines} lines were signed as they were found${torn}`,
    });
  }
  return end;
}

function reaches(found: Checkpoint, anchor: Checkpoint): boolean {
  return found.number > anchor.number || found.signature === anchor.signature;
}

function endAt({ number, hash, first_file }: Checkpoint): ChainEnd {
  return { number, hash, firstFile: first_file };
}

function damaged(file: string, problem: string): Recovery["events"][number] {
  const message = `the audit log was changed while the server was stopped: ${file} ${problem}`;
  return { event: "audit.damaged", file, message };
}
