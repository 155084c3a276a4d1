import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { ensurePrivateFolder, writePrivateFile } from "../../common/private-files.js";
import { chunksForward } from "../log/chunks.js";
import { listLogFiles } from "../log/files.js";
import { openLogFiles } from "../log/open-files.js";
import { IndexBuilder } from "./builder.js";
import { encodeIndex, indexFolder, indexPath, readIndex } from "./file.js";

/** Small enough to stay in the processor's cache, and to need no fresh pages from the kernel. */
const CHUNK_BYTES = 96 * 1024;

/**
 * Indexes the files from `from` to just before `before`, where they need it, and removes indexes
 * whose files are gone. The file being written has none: it is small enough to be read whole.
 */
export async function updateIndexes(
  { folder, signal }: { folder: string; signal: AbortSignal },
  { from, before }: { from: string; before: string },
): Promise<void> {
  await ensurePrivateFolder(indexFolder(folder));
  const wanted = new Set((await listLogFiles(folder)).map((name) => `${name}.index`));
  for (const name of await readdir(indexFolder(folder))) {
    if (!wanted.has(name)) await rm(join(indexFolder(folder), name), { force: true });
  }

  const section = { after: { file: from, offset: 0 }, newestFirst: true };
  for await (const { name, file, stats, range } of openLogFiles(folder, section)) {
    if (name >= before || (await readIndex(indexPath(folder, name), stats)) !== undefined) continue;
    const builder = new IndexBuilder();
    for await (const chunk of chunksForward(file, range, CHUNK_BYTES)) {
      signal.throwIfAborted();
      builder.add(chunk);
    }
    await writePrivateFile(indexPath(folder, name), encodeIndex(stats, builder.finish()));
  }
}
