import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { ensurePrivateFolder, writePrivateFile } from "../../common/private-files.js";
import { chunksForward, openIfPresent } from "../log/chunks.js";
import { listLogFiles } from "../log/files.js";
import type { JobContext } from "../worker/protocol.js";
import { IndexBuilder } from "./builder.js";
import { encodeIndex, indexFolder, indexPath, readIndex } from "./file.js";

/** Small enough to stay in the processor's cache, and to need no fresh pages from the kernel. */
const CHUNK_BYTES = 96 * 1024;

/**
 * Indexes the files from `from` to just before `before`, where they need it, and removes indexes
 * whose files are gone. The file being written has none: it is small enough to be read whole.
 */
export async function updateIndexes(
  { folder, signal }: JobContext,
  { from, before }: { from: string; before: string },
): Promise<void> {
  await ensurePrivateFolder(indexFolder(folder));
  const files = await listLogFiles(folder);
  const wanted = new Set(files.map((name) => `${name}.index`));
  for (const name of await readdir(indexFolder(folder))) {
    if (!wanted.has(name)) await rm(join(indexFolder(folder), name), { force: true });
  }

  for (const name of files.filter((each) => each >= from && each < before).reverse()) {
    const file = await openIfPresent(join(folder, name));
    if (file === undefined) continue;
    try {
      const stats = await file.stat();
      if ((await readIndex(indexPath(folder, name), stats)) !== undefined) continue;
      const builder = new IndexBuilder();
      for await (const chunk of chunksForward(file, { start: 0, end: stats.size }, CHUNK_BYTES)) {
        signal.throwIfAborted();
        builder.add(chunk);
      }
      await writePrivateFile(indexPath(folder, name), encodeIndex(stats, builder.finish()));
    } finally {
      await file.close();
    }
  }
}
