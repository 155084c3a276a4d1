import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, rename, rm, rmdir, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import { SECOND } from "../common/duration.js";
import { codeOf, PosternError } from "../common/errors.js";
import { ensurePrivateFolder, writePrivateFile } from "../common/private-files.js";
import { isVersion } from "../common/version.js";
import { download, offeredManifest, type Download } from "./download.js";
import { readManifest, requireContent, requireTrusted } from "./release.js";

const TIME_TO_START = 30 * SECOND;
const PROGRAM = "postern.mjs";
const FILES = [PROGRAM, `${PROGRAM}.sig`];
const STAGING = "postern-staging";

/** A release that is rightly signed, and does not work. */
export class BrokenRelease extends PosternError {
  constructor(version: string, how: string) {
    super("unsupported", `release ${version} ${how}`, "An administrator can set another target.");
  }
}

/** The releases that this machine has fetched, each in a folder named after its version. */
export class FetchedReleases {
  constructor(readonly folder: string) {}

  /** The program's path. It is verified each time, so a key that is no longer trusted runs nothing. */
  async verified(version: string, keys: readonly string[]): Promise<string> {
    const path = join(this.folder, version, PROGRAM);
    const manifest = readManifest(await readFile(`${path}.sig`));
    requireTrusted(manifest, version, keys);
    requireContent(manifest, await readFile(path));
    return path;
  }

  /** Like `verified`, after fetching what is missing or damaged. One caller at a time. */
  async obtain(version: string, from: Download): Promise<string> {
    return this.verified(version, from.keys).catch(() => this.stage(version, from));
  }

  /** Two publishers can give one version number to different builds. */
  async holdsAnotherBuild(version: string, from: Download): Promise<boolean> {
    const path = await this.verified(version, from.keys).catch(() => undefined);
    if (path === undefined) return false;
    const { sha256 } = readManifest(await readFile(`${path}.sig`));
    return sha256 !== (await offeredManifest(version, from)).sha256;
  }

  /** Leaves what postern did not put there: POSTERN_HOME may be a folder with a `bin` of its own. */
  async keepOnly(versions: readonly (string | undefined)[]): Promise<void> {
    const names = await readdir(this.folder).catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
      return [];
    });
    const isOurs = (name: string): boolean =>
      name === STAGING || (isVersion(name) && existsSync(join(this.folder, name, PROGRAM)));
    const others = names.filter((name) => isOurs(name) && !versions.includes(name));
    for (const name of others) await remove(join(this.folder, name));
    // This fails if anything is left in it.
    await rmdir(this.folder).catch(() => undefined);
  }

  private async stage(version: string, from: Download): Promise<string> {
    const { manifest, content } = await download(version, from);
    const [staging, place] = [join(this.folder, STAGING), join(this.folder, version)];
    try {
      await ensurePrivateFolder(staging);
      await writePrivateFile(join(staging, PROGRAM), content);
      await writeFile(join(staging, `${PROGRAM}.sig`), JSON.stringify(manifest));
      await requireStarts(join(staging, PROGRAM), version, from.signal);
      await mkdir(place, { recursive: true, mode: 0o700 });
      for (const name of FILES) await rename(join(staging, name), join(place, name));
      return join(place, PROGRAM);
    } finally {
      await remove(staging);
    }
  }
}

async function requireStarts(path: string, version: string, signal: AbortSignal): Promise<void> {
  const env = { ...process.env, POSTERN_TOOLS_VERSION: "off" };
  const options = { env, signal, timeout: TIME_TO_START, killSignal: "SIGKILL" } as const;
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [path, "--version"],
    options,
  ).catch((error: unknown) => {
    signal.throwIfAborted();
    const { stderr = "" } = error as { stderr?: string };
    const cause = /^\w*error\b.{0,200}/im.exec(stderr)?.[0];
    const how = `does not start on Node.js ${process.versions.node}`;
    throw new BrokenRelease(version, cause === undefined ? how : `${how} (${cause})`);
  });
  if (stdout.trim() !== version)
    throw new BrokenRelease(version, "gives another version as its own");
}

/** Other files in a release's folder stay, and the folder with them. */
async function remove(folder: string): Promise<void> {
  if (basename(folder) === STAGING) return rm(folder, { recursive: true, force: true });
  for (const name of FILES) await rm(join(folder, name), { force: true });
  await rmdir(folder).catch(() => undefined);
}
