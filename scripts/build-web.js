// Bundles the web app. Each asset's name holds a hash of its content, so browsers keep it for good.
import { readFile, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";

const BUNDLED = [
  "preact",
  "@xterm/xterm",
  "@xterm/addon-fit",
  "@xterm/addon-unicode11",
  "lucide",
  "@fontsource-variable/inter",
  "@fontsource-variable/jetbrains-mono",
];

export async function buildWeb(root) {
  const out = join(root, "dist", "web");
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: ["src/web/main.tsx", "src/web/styles/app.css", "src/web/icon.svg"],
    outdir: join(out, "assets"),
    entryNames: "[name]-[hash]",
    loader: { ".woff2": "file", ".svg": "copy" },
    bundle: true,
    splitting: true,
    minify: true,
    metafile: true,
    format: "esm",
    target: ["chrome123", "firefox125", "safari17.5"],
  });

  const assets = Object.keys(metafile.outputs).map((path) => basename(path));
  const page = await readFile(join(root, "src", "web", "index.html"), "utf8");
  const linked = page.replace(/(?<=\/web\/assets\/)(\w+)\.(\w+)/g, (name, stem, extension) => {
    const asset = assets.find((each) => each.startsWith(`${stem}-`) && each.endsWith(extension));
    if (asset === undefined) throw new Error(`index.html names ${name}, which was not built`);
    return asset;
  });
  await writeFile(join(out, "index.html"), linked);

  const licences = BUNDLED.map(
    async (name) => `${name}\n\n${await readFile(join(root, "node_modules", name, "LICENSE"))}`,
  );
  await writeFile(join(out, "LICENSES.txt"), (await Promise.all(licences)).join("\n\n"));
}
