import { DAY } from "../../common/duration.js";
import type { Appender } from "./appender.js";
import { BlockDigest, encodeMarks } from "./block-digest.js";
import { signCheckpoint, type CheckpointReason, type Signer } from "./checkpoint.js";
import { fileName, fileNumber, type Position } from "./files.js";

const BLOCK_BYTES = 1024 * 1024;

/** What the next checkpoint follows on from. */
export interface ChainEnd {
  readonly number: number;
  readonly hash: string;
  /** The oldest file that retention has kept. A new log has none yet. */
  readonly firstFile: string | undefined;
}

/** A checkpoint's line, and the place just after it. */
export interface Seal {
  readonly line: string;
  readonly position: Position;
}

export function nextCheckpoint(
  signer: Signer,
  end: ChainEnd,
  block: BlockDigest,
  file: string,
  reason: CheckpointReason,
): { line: string; end: ChainEnd } {
  const { hash, marks } = block.finish();
  const number = end.number + 1;
  const firstFile = end.firstFile ?? file;
  const line = signCheckpoint(signer, {
    number,
    reason,
    file,
    first_file: firstFile,
    lines: marks.length,
    line_marks: encodeMarks(marks),
    previous_hash: end.hash,
    hash,
  });
  return { line, end: { number, hash, firstFile } };
}

/**
 * Lays events out in files and signed blocks. It only queues bytes and so cannot fail: a full disk
 * delays the files but never changes what they will hold.
 */
export class Chain {
  maxFileBytes = Infinity;
  lastSeal: Seal;
  private block: BlockDigest;
  private file = "";
  private fileBytes = 0;
  private fileHasEvents = false;
  private dayEnd = 0;

  constructor(
    private readonly appender: Appender,
    private readonly signer: Signer,
    private end: ChainEnd,
    lastFileNumber: number,
  ) {
    this.block = new BlockDigest(end.hash);
    this.lastSeal = this.openFile(lastFileNumber + 1);
  }

  get position(): Position {
    return { file: this.file, offset: this.fileBytes };
  }

  add(bytes: Buffer): void {
    this.block.add(bytes);
    this.enqueue(bytes);
    this.fileHasEvents = true;
  }

  // The rest may be called only between two lines.

  rotateIfDue(): void {
    const due = this.fileBytes >= this.maxFileBytes || Date.now() >= this.dayEnd;
    if (due && this.fileHasEvents) this.rotate();
    else if (due) this.dayEnd = endOfToday();
  }

  rotate(): void {
    this.seal("rotate");
    this.openFile(fileNumber(this.file) + 1);
  }

  sealIfFull(): void {
    if (this.block.size >= BLOCK_BYTES) this.seal("interval");
  }

  sealIfAny(): void {
    if (this.block.size > 0) this.seal("interval");
  }

  /** From the next checkpoint on, `verify` no longer looks for the files before this one. */
  keepFrom(firstFile: string): void {
    this.end = { ...this.end, firstFile };
  }

  seal(reason: CheckpointReason): Seal {
    const { line, end } = nextCheckpoint(this.signer, this.end, this.block, this.file, reason);
    this.end = end;
    this.block = new BlockDigest(end.hash);
    this.enqueue(Buffer.from(`${line}\n`));
    this.lastSeal = { line, position: this.position };
    return this.lastSeal;
  }

  private openFile(number: number): Seal {
    this.file = fileName(number, Date.now());
    this.fileBytes = 0;
    this.fileHasEvents = false;
    this.dayEnd = endOfToday();
    return this.seal("open");
  }

  private enqueue(bytes: Buffer): void {
    this.appender.enqueue(this.file, bytes);
    this.fileBytes += bytes.length;
  }
}

function endOfToday(): number {
  return (Math.floor(Date.now() / DAY) + 1) * DAY;
}
