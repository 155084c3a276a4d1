// Bundles src into dist. Types are checked by `npm run check`, not here.
import { chmod, cp, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { buildWeb } from "./build-web.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const src = join(root, "src");
const dist = join(root, "dist");

const files = (await readdir(src, { recursive: true }))
  .map((file) => file.replaceAll("\\", "/"))
  .filter((file) => !file.startsWith("web/"));

// Node.js takes about a millisecond to load a module, and a command needs hundreds of ours and
// TypeBox's. So those are joined into chunks; every other library stays a dependency.
const onlyTypeBox = (bundler) =>
  bundler.onResolve({ filter: /^[^.]/ }, ({ path, kind }) =>
    kind === "entry-point" || path.startsWith("@sinclair/typebox")
      ? undefined
      : { path, external: true },
  );

await rm(dist, { recursive: true, force: true });
await build({
  // Each main.ts starts a process or a thread. `entryPoint` in src/common/package.ts finds it.
  entryPoints: files
    .filter((file) => file.endsWith("/main.ts"))
    .map((file) => ({ in: join(src, file), out: `${dirname(file).replaceAll("/", "-")}/main` })),
  outdir: dist,
  chunkNames: "chunks/[name]-[hash]",
  absWorkingDir: root,
  bundle: true,
  splitting: true,
  platform: "node",
  target: "node20",
  format: "esm",
  plugins: [{ name: "only-typebox", setup: onlyTypeBox }],
});
await cp(join(root, "node_modules/@sinclair/typebox/license"), join(dist, "LICENSE-typebox.txt"));
for (const asset of files.filter((file) => /\.(sql|yaml)$/.test(file))) {
  await cp(join(src, asset), join(dist, asset));
}
await chmod(join(dist, "cli", "main.js"), 0o755);
await buildWeb(root);
