import type { KeyObject } from "node:crypto";
import type { Verification } from "../../contract/audit.js";
import { BlockDigest, decodeMarks } from "../log/block-digest.js";
import {
  CHECKPOINT_START,
  endsFile,
  FIRST_HASH,
  keyIdOf,
  readCheckpoint,
  type Checkpoint,
} from "../log/checkpoint.js";
import { linesStartingWith } from "../log/chunks.js";
import { fileNumber } from "../log/files.js";
import { linesWere, locateChange } from "./locate.js";

/** Its `line` counts from 1. Without one, it is about the whole file. */
export type Finding = Verification["problems"][number];

/** Follows the chain through the files. After a fault it takes up again at the next sound checkpoint. */
export class ChainWalk {
  readonly problems: Finding[] = [];
  readonly notes: Finding[] = [];
  events = 0;
  last: Checkpoint | undefined;
  /** The number of the line on which the current block begins. */
  line = 1;
  private file = "";
  private block = new BlockDigest(FIRST_HASH);
  /** An unsound checkpoint was reported, so the break in the chain after it is no news. */
  private isAdrift = false;

  constructor(
    private readonly publicKey: KeyObject,
    private readonly onCheckpoint: (
      checkpoint: Checkpoint,
      place: Omit<Finding, "message">,
    ) => void,
  ) {}

  startFile(name: string): void {
    this.file = name;
    this.line = 1;
  }

  add(bytes: Buffer): void {
    let at = 0;
    for (const { start, end } of linesStartingWith(bytes, CHECKPOINT_START)) {
      this.block.add(bytes.subarray(at, start));
      this.closeBlock(bytes.toString("utf8", start, end));
      at = end + 1;
    }
    this.block.add(bytes.subarray(at));
  }

  endFile(isLast: boolean, tornBytes: number): void {
    const unsigned = this.takeBlock().marks.length;
    const isOwn = this.last?.file === this.file;
    const isClosed = isOwn && this.last !== undefined && endsFile(this.last);
    if (this.isAdrift) return;

    if (!isOwn) {
      const isNew = isLast && unsigned === 0;
      if (isNew) return;
      this.problem(0, "the file has no checkpoint, so it was emptied or is not the server's");
      this.isAdrift = true;
    } else if (isClosed) {
      if (unsigned > 0) this.problem(0, `${linesWere(unsigned)} added after the file was closed`);
      else if (tornBytes > 0) this.problem(0, "part of a line was added after the file was closed");
    } else if (!isLast) {
      this.problem(unsigned, "the file's end was cut off here");
      this.isAdrift = true;
    } else if (unsigned + tornBytes > 0) {
      const message = "from here on the log is not signed yet, and could not be checked";
      this.notes.push({ file: this.file, line: this.line, message });
    }
    this.line += unsigned;
  }

  private closeBlock(text: string): void {
    const { hash, marks } = this.takeBlock();
    const checkpoint = readCheckpoint(text, this.publicKey);
    this.events += marks.length;

    if (checkpoint === undefined) {
      if (!this.isAdrift) this.problem(marks.length, this.whyUnsound(text));
      this.isAdrift = true;
    } else {
      this.check(checkpoint, hash, marks);
      this.onCheckpoint(checkpoint, { file: this.file, line: this.line + marks.length });
      this.isAdrift = false;
      this.last = checkpoint;
      this.block = new BlockDigest(checkpoint.hash);
    }
    this.line += marks.length + 1;
  }

  private whyUnsound(text: string): string {
    if (text.endsWith("\r") && readCheckpoint(text.slice(0, -1), this.publicKey) !== undefined) {
      return "this line now ends in CRLF, as after a transfer in text mode: copy the files byte for byte";
    }
    const isOurs = !/"key_id":"\w{16}"/.test(text) || text.includes(keyIdOf(this.publicKey));
    return isOurs ? "this checkpoint was changed" : "another key signed this checkpoint";
  }

  private check(checkpoint: Checkpoint, hash: string, marks: readonly number[]): void {
    const { last, file } = this;
    const signed = decodeMarks(checkpoint.line_marks);
    const follows =
      last?.hash === checkpoint.previous_hash && last.number + 1 === checkpoint.number;
    if (checkpoint.file !== file && last?.file !== checkpoint.file) {
      this.problem(marks.length, `this checkpoint belongs in ${checkpoint.file}`);
    }

    if (last === undefined && checkpoint.reason !== "open" && !this.isAdrift) {
      this.problem(0, "the file's start was cut off before this line");
    } else if (last !== undefined && !follows && !this.isAdrift) {
      const [at, message] = this.describeBreak(last, checkpoint, signed, marks);
      this.problem(at, message);
    } else if (follows ? hash !== checkpoint.hash : signed.join() !== marks.join()) {
      const { at, message } = locateChange(signed, marks);
      this.problem(at, message);
    }

    if (checkpoint.reason === "recover" && marks.length > 0) {
      const message = `${linesWere(marks.length)} signed from here on only at the restart after a crash`;
      this.notes.push({ file, line: this.line, message });
    }
  }

  private describeBreak(
    last: Checkpoint,
    next: Checkpoint,
    signed: readonly number[],
    marks: readonly number[],
  ): [at: number, message: string] {
    const missing = next.number - last.number - 1;
    if (missing <= 0) {
      return [
        marks.length,
        `checkpoint ${next.number} does not follow on from checkpoint ${last.number}`,
      ];
    }
    const [first, final] = [fileNumber(last.file) + 1, fileNumber(next.file) - 1];
    if (first <= final) {
      const files = first === final ? `file number ${first} is` : `files ${first} to ${final} are`;
      return [0, `${files} missing before this one, after ${last.file}`];
    }
    const which = missing === 1 ? `checkpoint ${last.number + 1}` : `${missing} checkpoints`;
    const at = Math.max(0, marks.length - signed.length);
    return [at, `lines were removed or changed before this one, ${which} among them`];
  }

  private takeBlock(): ReturnType<BlockDigest["finish"]> {
    const digest = this.block.finish();
    this.block = new BlockDigest(this.last?.hash ?? FIRST_HASH);
    return digest;
  }

  private problem(at: number, message: string): void {
    this.problems.push({ file: this.file, line: this.line + at, message });
  }
}
