// The one test that runs npm. It takes what it can from npm's cache, and the rest from the registry.
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { chmod, cp, mkdir, readdir, readFile, rename, symlink, writeFile } from "node:fs/promises";
import { get } from "node:https";
import { isBuiltin } from "node:module";
import { homedir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { packagePath, VERSION } from "../../src/common/package.js";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { encodeKey, fingerprintOf } from "../../src/updates/release.js";
import { outputOf, Running, runProgram } from "../support/cli.js";
import { errorLines } from "../support/logs.js";
import { describeWith } from "../support/needs.js";
import { programPath } from "../support/programs.js";
import { freePort, whenReady } from "../support/server-process.js";

vi.setConfig({ testTimeout: 400_000, hookTimeout: 400_000 });

/** As in a user's shell: npm's own settings, and none that `npm test` has added. */
const SHELL = {
  HOME: homedir(),
  NODE_ENV: undefined,
  PATH: process.env.PATH.replace(/[^:]*node_modules[^:]*:/g, ""),
  npm_config_prefix: undefined,
  npm_config_local_prefix: undefined,
};

const run = (cwd, program, ...args) => outputOf(runProgram(program, args, { cwd, env: SHELL }));
const install = (cwd, ...args) =>
  run(cwd, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...args);

const { publicKey } = generateKeyPairSync("ed25519");

let scratch, source, prefix, installed;
beforeAll(async () => {
  scratch = await makeScratchFolder("/tmp", "postern-test-");
  await chmod(scratch.path, 0o755);
  prefix = join(scratch.path, "global");
  installed = join(prefix, "lib/node_modules/postern");
  // A copy, because packing builds, and other tests are running the checkout's dist.
  source = join(scratch.path, "source");
  for (const name of await readdir(packagePath(""))) {
    if ([".git", "node_modules", "dist"].includes(name)) continue;
    await cp(packagePath(name), join(source, name), { recursive: true });
  }
  await writeFile(
    join(source, "release-keys.pem"),
    publicKey.export({ type: "spki", format: "pem" }),
  );
});
afterAll(() => scratch.remove());

/** Runs the installed command by its link, as a shell would, with this Node.js first in PATH. */
async function commandOf(link, node) {
  const folder = await makeScratchFolder(scratch.path, "user-");
  onTestFinished(() => folder.remove());
  await symlink(node, join(folder.path, "node"));
  const env = { PATH: `${folder.path}:${SHELL.PATH}`, POSTERN_HOME: join(folder.path, "home") };
  return (...args) => {
    const running = new Running(link, args, { cwd: folder.path, env });
    onTestFinished(async () => void (await running.stop()));
    return Object.assign(running, { folder: folder.path });
  };
}

async function expectDemo(postern) {
  const demo = postern("demo");
  await demo.waitFor(/as it happens/);
  expect(demo.stdout).toMatch(/alice +ERROR: permission denied[^]*both accounts disabled/);

  const [origin] = /http:\/\/127\.0\.0\.1:\d+/.exec(demo.stdout);
  const page = await (await fetch(`${origin}/web/login`)).text();
  expect(page).toMatch(/\/web\/assets\/main-\w+\.js/);
  for (const [asset] of page.matchAll(/\/web\/assets\/[\w.-]+/g)) {
    const response = await fetch(origin + asset);
    expect([asset, response.status]).toEqual([asset, 200]);
    expect(await response.text()).not.toMatch(/^(<!doctype|$)/i);
  }
  const { status, stderr } = await demo.stop("SIGINT");
  expect([status, errorLines(stderr)]).toEqual([0, []]);
}

async function expectServer(postern) {
  const port = await freePort();
  const server = postern("start", "--data-dir", "data", "--listen", `127.0.0.1:${port}`);
  const api = await whenReady(server, join(server.folder, "data"), port);
  expect(await getPage(port, api.endpoint.cas)).toMatch(/\/web\/assets\/main-\w+\.js/);

  // Between them, these start each of the server's other threads.
  const admin = (...args) => outputOf(postern(...args, "--data-dir", "data").finished);
  await admin("create", join(source, "src/demo/policy.yaml"));
  expect(await admin("audit", "search", "--type", "role.created")).toContain("sales-editor");
  const { status, stderr } = await server.stop();
  expect([status, errorLines(stderr)]).toEqual([0, []]);
}

async function getPage(port, ca) {
  const request = get({ host: "127.0.0.1", port, ca, path: "/web/login", agent: false });
  const [response] = await once(request, "response");
  return text(response);
}

describe("the tarball", () => {
  beforeAll(async () => {
    await symlink(packagePath("node_modules"), join(source, "node_modules"));
    const packed = await run(source, "npm", "pack", "--silent");
    // Stricter than npm's default: nothing may depend on a library's install script.
    await install(source, "--global", "--prefix", prefix, "--ignore-scripts", `./${packed.trim()}`);
  });

  it("holds the product and its manual, and no sources or tests", async () => {
    expect((await readdir(installed)).join(" ")).toBe(
      "LICENSE README.md dist docs examples node_modules package.json release-keys.pem schemas",
    );
  });

  it("trusts the release key that was packed with it", async () => {
    const postern = await commandOf(join(prefix, "bin/postern"), process.execPath);
    expect(JSON.parse(await outputOf(postern("update", "keys", "-f", "json").finished))).toEqual([
      { fingerprint: fingerprintOf(encodeKey(publicKey)), source: "installation" },
    ]);
  });

  it("depends on just the libraries that it loads", async () => {
    const dist = join(installed, "dist");
    const loaded = new Set();
    for (const file of await readdir(dist, { recursive: true })) {
      if (!file.endsWith(".js") || file.startsWith("web/")) continue;
      const code = await readFile(join(dist, file), "utf8");
      const loads =
        /(?:^(?:import|\}|export)[^"\n]*from |^import |\bimport\(|url\)(?:\.resolve)?\()"((?:@[\w-]+\/)?\w[\w.:-]*)[^"]*"/gm;
      for (const [, name] of code.matchAll(loads)) if (!isBuiltin(name)) loaded.add(name);
    }
    const { dependencies } = JSON.parse(await readFile(join(installed, "package.json"), "utf8"));
    expect([...loaded].sort()).toEqual(Object.keys(dependencies).sort());
  });

  it("runs the demo and the server", async () => {
    const postern = await commandOf(join(prefix, "bin/postern"), process.execPath);
    await expectDemo(postern);
    await expectServer(postern);
  });
});

describeWith("git", "a git URL", () => {
  let link;
  beforeAll(async () => {
    const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
    const git = (...args) => outputOf(runProgram("git", [...author, ...args], { cwd: source }));
    await git("init", "--quiet");
    await git("add", "--all");
    await git("commit", "--quiet", "--message", "Everything");

    const project = join(scratch.path, "project");
    await mkdir(project);
    await writeFile(join(project, "package.json"), "{}");
    // This saves unpacking the same libraries again. The clone that npm builds in gets its own.
    if (existsSync(installed))
      await rename(join(installed, "node_modules"), join(project, "node_modules"));
    await install(project, `git+${pathToFileURL(source)}`);
    link = join(project, "node_modules/.bin/postern");
  });

  const versionOn = async (postern) =>
    JSON.parse(await outputOf(postern("version", "-f", "json").finished));

  it("is built and installed", async () => {
    expect(await versionOn(await commandOf(link, process.execPath))).toMatchObject({
      version: VERSION,
    });
  });

  describeWith("node24", "on Node.js 24", () => {
    it("runs the demo and the server", async () => {
      const postern = await commandOf(link, programPath("node24"));
      expect((await versionOn(postern)).runtime).toMatch(/^node 24\./);
      await expectDemo(postern);
      await expectServer(postern);
    });
  });
});
