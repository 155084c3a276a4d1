// Bundles src into dist. Types are checked by `npm run check`, not here.
import { chmod, cp, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildProgram } from "./build-node.js";
import { buildWeb } from "./build-web.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const src = join(root, "src");
const dist = join(root, "dist");

const files = (await readdir(src, { recursive: true }))
  .map((file) => file.replaceAll("\\", "/"))
  .filter((file) => !file.startsWith("web/"));

await rm(dist, { recursive: true, force: true });
const mains = files.filter((file) => file.endsWith("/main.ts"));
await Promise.all(mains.map((main) => buildProgram(root, `src/${main}`)));
await cp(join(root, "node_modules/@sinclair/typebox/license"), join(dist, "LICENSE-typebox.txt"));
for (const asset of files.filter((file) => /\.(sql|yaml)$/.test(file))) {
  await cp(join(src, asset), join(dist, asset));
}
await chmod(join(dist, "cli", "main.js"), 0o755);
await buildWeb(root);
