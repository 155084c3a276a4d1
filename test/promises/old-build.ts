// Builds a release from the history, once, with the very libraries that it was released with.
import { spawnSync } from "node:child_process";
import { existsSync, linkSync, mkdirSync, readdirSync } from "node:fs";
import { cp, mkdir, rename, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { packagePath } from "../../src/common/package.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { outputOf, runProgram } from "../support/cli.js";

/** The commit of each release. */
export const RELEASES = { "0.1.0": "48ff77a364bbe98b5a93357d3cae86f96b33d0ca" };

const CHECKOUT = packagePath("");
const CACHE = packagePath("node_modules/.cache/postern");

/** A shallow clone or a source archive lacks it. */
export function isInHistory(commit: string): boolean {
  return spawnSync("git", ["cat-file", "-e", commit], { cwd: CHECKOUT }).status === 0;
}

/** The path of that commit's CLI. */
export async function buildRelease(commit: string): Promise<string> {
  const folder = join(CACHE, commit);
  const cli = join(folder, "dist/cli/main.js");
  if (existsSync(cli)) return cli;

  // esbuild reads no tsconfig.json below a node_modules, so the source lies elsewhere.
  const source = await makeScratchFolder(tmpdir(), "postern-test-");
  const run = (program, ...args) => outputOf(runProgram(program, args, { cwd: source.path }));
  try {
    await run("git", "-C", CHECKOUT, "archive", "-o", join(source.path, "source.tar"), commit);
    await run("tar", "-xf", "source.tar");
    await rm(folder, { recursive: true, force: true });
    await mkdir(folder, { recursive: true });
    for (const name of ["package.json", "package-lock.json"]) {
      await cp(join(source.path, name), join(folder, name));
    }
    await installLibraries(folder);
    await symlink(join(folder, "node_modules"), join(source.path, "node_modules"));
    await run(process.execPath, "scripts/build.js");
    await cp(join(source.path, "dist"), join(folder, "unfinished"), { recursive: true });
    await rename(join(folder, "unfinished"), join(folder, "dist"));
    return cli;
  } finally {
    await source.remove();
  }
}

/** npm begins with links to today's files, and so fetches only what has changed since. */
async function installLibraries(folder: string): Promise<void> {
  const today = packagePath("node_modules");
  const packages = readdirSync(today, { withFileTypes: true }).filter(
    ({ name }) => name === ".bin" || !name.startsWith("."),
  );
  linkAll(packages, join(folder, "node_modules"));
  const flags = "--no-save --include=dev --ignore-scripts --prefer-offline --no-audit --no-fund";
  const args = ["install", "--prefix", folder, ...flags.split(" ")];
  // npm's settings and cache are in the real home folder.
  await outputOf(runProgram("npm", args, { cwd: folder, env: { HOME: process.env.HOME } }));
}

function linkAll(entries, folder: string): void {
  mkdirSync(folder);
  for (const entry of entries) {
    const [from, to] = [join(entry.parentPath, entry.name), join(folder, entry.name)];
    if (entry.isDirectory()) linkAll(readdirSync(from, { withFileTypes: true }), to);
    else linkSync(from, to);
  }
}
