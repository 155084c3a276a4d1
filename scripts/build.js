// Compiles src into dist, file for file. Types are checked by `npm run check`, not here.
import { chmod, cp, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { buildWeb } from "./build-web.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const src = join(root, "src");
const dist = join(root, "dist");

const files = (await readdir(src, { recursive: true })).filter((file) => !/^web[\\/]/.test(file));

await rm(dist, { recursive: true, force: true });
await build({
  entryPoints: files.filter((file) => /(?<!\.d)\.ts$/.test(file)).map((file) => join(src, file)),
  outbase: src,
  outdir: dist,
  platform: "node",
  target: "node20",
  format: "esm",
});
for (const asset of files.filter((file) => /\.(sql|yaml)$/.test(file))) {
  await cp(join(src, asset), join(dist, asset));
}
await chmod(join(dist, "cli", "main.js"), 0o755);
await buildWeb(root);
