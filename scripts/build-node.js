// Node.js takes about a millisecond to load a module, and a command needs hundreds of ours and
// TypeBox's. So those are joined into chunks; every other library stays a dependency.
import { readFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { build } from "esbuild";

const COMMANDS = "src/cli/program.ts";

/** Bundles a process or a thread. `entryPoint` in src/common/package.ts finds it. */
export async function buildProgram(root, main) {
  const folder = dirname(main).slice("src/".length).replaceAll("/", "-");
  const options = {
    absWorkingDir: root,
    entryPoints: [main],
    outdir: join(root, "dist", folder),
    bundle: true,
    splitting: true,
    platform: "node",
    target: "node20",
    format: "esm",
    plugins: [{ name: "only-typebox", setup: leaveLibrariesOut }],
  };
  if (folder === "cli") options.plugins.push(await oneChunkAtStart(options));
  await build(options);
}

function leaveLibrariesOut(bundler) {
  bundler.onResolve({ filter: /^[^.]/ }, ({ path, kind }) =>
    kind === "entry-point" || path.startsWith("@sinclair/typebox")
      ? undefined
      : { path, external: true },
  );
}

/**
 * esbuild makes a chunk for each set of lazy modules that share code, which cuts what every command
 * loads into dozens of files. If each lazy module imports all of that, it stays in one.
 */
async function oneChunkAtStart(options) {
  const { inputs } = (await build({ ...options, write: false, metafile: true })).metafile;
  const importsOf = (file, kind) =>
    inputs[file].imports
      .filter((each) => each.kind === kind && !each.external)
      .map(({ path }) => path);
  const atStart = new Set([COMMANDS]);
  for (const file of atStart)
    for (const path of importsOf(file, "import-statement")) atStart.add(path);
  const lazy = new Set(Object.keys(inputs).flatMap((file) => importsOf(file, "dynamic-import")));

  const setup = (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const file = relative(options.absWorkingDir, path).replaceAll("\\", "/");
      if (!lazy.has(file) || atStart.has(file)) return undefined;
      const commands = JSON.stringify(`./${relative(dirname(file), COMMANDS)}`);
      return { contents: `${await readFile(path, "utf8")}\nimport ${commands};`, loader: "ts" };
    });
  return { name: "one-chunk-at-start", setup };
}
