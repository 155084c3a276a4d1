import { chmod, mkdir, readdir, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { claimDataFolder } from "../../src/server/data-folder.js";
import { refused } from "../support/expectations.js";
import { scratchFolder } from "../support/scratch.js";

const folder = await scratchFolder();

describe("the data folder", () => {
  test("is private, and has one holder at a time", async () => {
    const path = join(folder, "deep", "data");
    const release = await claimDataFolder(path);
    expect((await stat(path)).mode & 0o777).toBe(0o700);
    await expect(claimDataFolder(path)).rejects.toMatchObject(
      refused("conflict", /another postern/),
    );
    release();
    (await claimDataFolder(path))();
    await writeFile(join(path, "format"), "2\n");
    await expect(claimDataFolder(path)).rejects.toMatchObject(refused("unsupported", /format 2/));
  });

  test("is never a folder that others use", async () => {
    const path = join(folder, "shared");
    await mkdir(join(path, "theirs"), { recursive: true });
    await chmod(path, 0o755);
    await expect(claimDataFolder(path)).rejects.toMatchObject(refused("invalid_input"));
    expect([await readdir(path), (await stat(path)).mode & 0o777]).toEqual([["theirs"], 0o755]);
    await chmod(join(path, "theirs"), 0o1777);
    await expect(claimDataFolder(join(path, "theirs"))).rejects.toMatchObject(
      refused("invalid_input", /is shared/),
    );
    await writeFile(join(folder, "file"), "");
    await expect(claimDataFolder(join(folder, "file"))).rejects.toMatchObject(refused("io_failed"));
  });
});
