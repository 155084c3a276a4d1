import { closeSync, fdatasync, fstatSync, openSync, statSync, writeSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";

const syncFile = promisify(fdatasync);

interface Piece {
  readonly file: string;
  bytes: Buffer;
}

/** Puts bytes in files, in order. What a failed write leaves over is kept for the next try. */
export class Appender {
  private readonly backlog: Piece[] = [];
  private current: { file: string; fd: number } | undefined;
  /** Files that are complete, and are closed once they have been synced. */
  private readonly finished: number[] = [];
  private folderChanged = false;

  constructor(private readonly folder: string) {}

  enqueue(file: string, bytes: Buffer): void {
    this.backlog.push({ file, bytes });
  }

  /** Throws the system's error if anything is left unwritten. */
  drain(): void {
    for (let piece = this.backlog[0]; piece !== undefined; piece = this.backlog[0]) {
      const written = writeSync(this.descriptorOf(piece.file), piece.bytes);
      if (written === piece.bytes.length) this.backlog.shift();
      else piece.bytes = piece.bytes.subarray(written);
    }
  }

  /** Makes all that was drained before the call durable. One call at a time. */
  async sync(): Promise<void> {
    const finished = [...this.finished];
    const { current, folderChanged } = this;
    this.folderChanged = false;
    try {
      for (const fd of finished) await syncFile(fd);
      if (current !== undefined) await syncFile(current.fd);
      if (folderChanged) await syncFolder(this.folder);
    } catch (error) {
      this.folderChanged ||= folderChanged;
      throw error;
    }
    for (const fd of this.finished.splice(0, finished.length)) closeSync(fd);
  }

  /** The open file's name, if it was removed or replaced: writes succeed but no one can read them. */
  detachedFile(): string | undefined {
    if (this.current === undefined) return undefined;
    const named = statSync(join(this.folder, this.current.file), { throwIfNoEntry: false });
    return named?.ino === fstatSync(this.current.fd).ino ? undefined : this.current.file;
  }

  /** The size of the open file, with anything that someone else has put in it. */
  get size(): number {
    return this.current === undefined ? 0 : fstatSync(this.current.fd).size;
  }

  close(): void {
    for (const fd of this.finished.splice(0)) closeSync(fd);
    if (this.current !== undefined) closeSync(this.current.fd);
    this.current = undefined;
  }

  private descriptorOf(file: string): number {
    if (this.current?.file === file) return this.current.fd;
    const fd = openSync(join(this.folder, file), "a", 0o600);
    if (this.current !== undefined) this.finished.push(this.current.fd);
    this.current = { file, fd };
    this.folderChanged = true;
    return fd;
  }
}

async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and needs no such sync.
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}
