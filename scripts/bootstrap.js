// Makes a fresh clone ready to run: installs and builds only what is missing or out of date.
// It runs before anything is installed, so it uses nothing but Node.js.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const BUILD_INPUTS = ["src", "scripts", "package.json", "package-lock.json"];
const BUILD_STAMP = join(root, "dist", ".built-from");

checkNodeVersion();
if (!isInstalled()) {
  console.error("Installing dependencies...");
  const args = ["install", "--no-save", "--include=dev", "--include=optional"];
  // The flags of an npm command that led here, such as `npm link`, would count for this one too.
  const here = ["--global=false", "--location=project", "--dry-run=false"];
  // Tells prepare.js, which this install runs, that the build is seen to.
  process.env.POSTERN_BOOTSTRAPPING = "1";
  run("npm", [...args, ...here, "--no-audit", "--no-fund", "--loglevel=error"], "npm install");
}
const sources = fingerprint();
if (readText(BUILD_STAMP) !== sources) {
  console.error("Building...");
  run(process.execPath, [join("scripts", "build.js")], "The build");
  writeFileSync(BUILD_STAMP, sources);
}

function checkNodeVersion() {
  const needed = readJson("package.json").engines.node.replace(">=", "");
  if (process.versions.node.localeCompare(needed, "en", { numeric: true }) < 0) {
    fail(
      `postern needs Node.js ${needed} or later, and this is ${process.versions.node}.\n` +
        "Get a newer one from https://nodejs.org and try again.",
    );
  }
}

/** npm writes its list of what it installed last, so an interrupted install counts as missing. */
function isInstalled() {
  const installed = readJson("node_modules/.package-lock.json").packages || {};
  return Object.entries(readJson("package-lock.json").packages || {}).every(([path, wanted]) => {
    if (path === "") return true;
    // Of the optional packages, those named after this machine hold PostgreSQL and esbuild.
    if (!installed[path])
      return wanted.optional && !path.endsWith(`/${process.platform}-${process.arch}`);
    return installed[path].version === wanted.version && existsSync(join(root, path));
  });
}

function fingerprint() {
  const hash = createHash("sha256");
  const add = (path) => {
    const stats = statSync(join(root, path), { throwIfNoEntry: false });
    if (!stats) return;
    if (!stats.isDirectory()) hash.update(`${path}\0`).update(readFileSync(join(root, path)));
    else for (const name of readdirSync(join(root, path)).sort()) add(join(path, name));
  };
  BUILD_INPUTS.forEach(add);
  return hash.digest("hex");
}

function run(program, args, what) {
  // Standard output is left to the command that follows.
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: ["ignore", 2, 2] });
  if (status !== 0) fail(`${what} failed${error ? `: ${error.message}` : "; see above"}.`);
}

function readText(path) {
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}

function readJson(path) {
  return JSON.parse(readText(join(root, path)) || "{}");
}

function fail(message) {
  console.error(message);
  process.exit(1);
}
