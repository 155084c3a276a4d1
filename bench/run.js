// npm run bench -- [NAME...] [--small]: runs bench/NAME.ts, each in a process of its own.
import { spawnSync } from "node:child_process";
import { readdirSync, rmSync } from "node:fs";
import { availableParallelism, cpus, loadavg, release, totalmem, type } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
// Two folders deep like test/support, whose files find the project from their own address.
const bundles = join(root, "dist", `.bench-${process.pid}`);

const available = readdirSync(join(root, "bench"))
  .filter((file) => file.endsWith(".ts"))
  .map((file) => file.slice(0, -".ts".length));
const args = process.argv.slice(2);
// Without a `--` before it, npm keeps the flag and passes it on in the environment.
const small = args.includes("--small") || process.env.npm_config_small === "true";
const chosen = args.filter((arg) => arg !== "--small");

if (!chosen.every((name) => available.includes(name))) {
  console.error(`Usage: npm run bench -- [${available.join("|")}]... [--small]`);
  process.exit(2);
}

console.log(
  `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ` +
    `${Math.round(totalmem() / 2 ** 30)} GiB; ${type()} ${release()}; ` +
    `Node.js ${process.versions.node}; load ${loadavg()[0].toFixed(1)}`,
);
try {
  for (const name of chosen.length > 0 ? chosen : available) {
    console.log(`\n${name}${small ? " (small: targets are not judged)" : ""}`);
    const bundle = await bundleBenchmark(name);
    const flags = ["--expose-gc", "--enable-source-maps"];
    const { status, signal } = spawnSync(process.execPath, [...flags, bundle], {
      stdio: "inherit",
    });
    if (status !== 0) process.exitCode = 1;
    if (signal === "SIGINT") break;
  }
} finally {
  rmSync(bundles, { recursive: true, force: true });
}

async function bundleBenchmark(name) {
  const outfile = join(bundles, `${name}.js`);
  await build({
    stdin: {
      contents: `import benchmark from "./${name}.ts";
        import { runBenchmark } from "./support/bench.ts";
        await runBenchmark(benchmark, ${small});`,
      resolveDir: join(root, "bench"),
    },
    outfile,
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    sourcemap: "inline",
  });
  return outfile;
}
