import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";

const root = await makeScratchFolder(tmpdir(), "postern-test-");

/** An empty private folder, which goes when this process does. */
export const scratchFolder = (prefix = "folder-") => mkdtemp(join(root.path, prefix));
