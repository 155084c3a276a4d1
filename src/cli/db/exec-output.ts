import { open, rm } from "node:fs/promises";
import { join } from "node:path";
import { Transform, type Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { fileNameFor } from "../../client/database-logins.js";
import { printable } from "../../common/printable.js";

/** Where one database's results and errors go. */
export interface Outlet {
  readonly output: Writable;
  readonly errors: Writable;
  readonly file?: string;
  close(): Promise<void>;
}

/** A file that only its owner can read, since it holds data. */
export async function fileOutlet(folder: string, service: string): Promise<Outlet> {
  const file = join(folder, `${fileNameFor(service)}.output`);
  // An earlier file would keep its mode, and a link would lead elsewhere.
  await rm(file, { force: true });
  const stream = (await open(file, "wx", 0o600)).createWriteStream();
  const failure = finished(stream).then(
    () => undefined,
    (error: unknown) => error as Error,
  );
  const close = async (): Promise<void> => {
    stream.end();
    const error = await failure;
    if (error !== undefined) throw error;
  };
  return { output: stream, errors: stream, file, close };
}

export function plainOutlet(): Outlet {
  return { output: process.stdout, errors: process.stderr, close: () => Promise.resolve() };
}

/** Starts each line with the database's name, so that lines from several can mix. */
export function labelledOutlet(service: string): Outlet {
  const label = `[${printable(service)}] `;
  const [output, errors] = [labelLines(label, process.stdout), labelLines(label, process.stderr)];
  const close = async (): Promise<void> => {
    await Promise.all([finished(output.end()), finished(errors.end())]);
  };
  return { output, errors, close };
}

function labelLines(label: string, destination: Writable): Transform {
  let unfinished = "";
  const lines = new Transform({
    decodeStrings: false,
    transform(chunk: string | Buffer, _, done) {
      const parts = chunk.toString().split("\n");
      parts[0] = unfinished + (parts[0] ?? "");
      unfinished = parts.pop() ?? "";
      done(null, parts.map((line) => `${label}${line}\n`).join(""));
    },
    flush: (done) => done(null, unfinished && `${label}${unfinished}\n`),
  });
  // Not `pipe`, whose own error listener would keep the command going after its reader has left.
  return lines.on("data", (text: Buffer) => {
    lines.pause();
    destination.write(text, () => lines.resume());
  });
}
