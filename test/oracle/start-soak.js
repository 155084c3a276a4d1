// Node.js 20 runs no TypeScript, so this bundles soak.ts and then loads it.
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

// Two folders deep like test/support, whose files find the project from their own address.
const folder = new URL(`../../dist/.soak-${process.pid}/`, import.meta.url);
const bundle = new URL("soak.js", folder);
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
process.setSourceMapsEnabled(true);

await build({
  entryPoints: [fileURLToPath(new URL("soak.ts", import.meta.url))],
  outfile: fileURLToPath(bundle),
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
  sourcemap: "inline",
});
await import(bundle);
