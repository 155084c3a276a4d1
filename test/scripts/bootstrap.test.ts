import { cp, mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { packagePath } from "../../src/common/package.js";
import { runProgram } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

const lockOf = (version) =>
  JSON.stringify({
    packages: {
      "": {},
      "node_modules/needed": { version },
      "node_modules/@binaries/other-machine": { version, optional: true },
    },
  });

/** A small project, with a stand-in for npm, since tests reach no registry. */
async function clone() {
  const folder = await scratchFolder("postern test ");
  const at = (path) => join(folder, path);
  const put = async (path, text) => {
    await mkdir(dirname(at(path)), { recursive: true });
    await writeFile(at(path), text, { mode: 0o755 });
  };
  await put("package.json", '{"type": "module", "engines": {"node": ">=20.19"}}');
  await put("package-lock.json", lockOf("1.0.0"));
  await put("src/a.ts", "");
  await put("scripts/build.js", '(await import("node:fs")).mkdirSync("dist", { recursive: true })');
  await put(
    "bin/npm",
    "#!/bin/sh\nmkdir -p node_modules/needed && sed s/other-machine/skipped/ package-lock.json > node_modules/.package-lock.json",
  );
  for (const script of ["scripts/bootstrap.js", "scripts/prepare.js"]) {
    await cp(packagePath(script), at(script));
  }
  const env = { PATH: `${at("bin")}:${process.env.PATH}` };
  const run = () => runProgram(process.execPath, [at("scripts/bootstrap.js")], { env });
  const prepare = (fromNpm) =>
    runProgram(process.execPath, [at("scripts/prepare.js")], { env: { ...env, ...fromNpm } });
  return { at, put, run, prepare, steps: async () => (await run()).stderr.match(/^\w+/gm) ?? [] };
}

it("installs and builds only what is missing or stale", async () => {
  const { at, put, steps } = await clone();
  expect(await steps()).toEqual(["Installing", "Building"]);
  expect(await steps()).toEqual([]);
  await rm(at("src/a.ts"));
  expect(await steps()).toEqual(["Building"]);
  await rm(at("node_modules/needed"), { recursive: true });
  expect(await steps()).toEqual(["Installing"]);
  await put("package-lock.json", lockOf("1.0.1"));
  expect(await steps()).toEqual(["Installing", "Building"]);
});

it("does not take a failed build for done", async () => {
  const { put, run } = await clone();
  await put("scripts/build.js", "process.exit(1)");
  for (const outcome of [await run(), await run()]) {
    expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining("build failed") });
  }
});

it("names the Node.js that it needs", async () => {
  const { put, run } = await clone();
  await put("package.json", '{"type": "module", "engines": {"node": ">=100.2"}}');
  expect((await run()).stderr).toMatch(/^postern needs Node.js 100.2 or later, and this is \d/);
});

it.each([
  ["npm pack", { npm_command: "pack", NODE_ENV: "production" }, 0, /^Installing.*\nBuilding/],
  ["npm ci --omit=dev", { npm_command: "ci", NODE_ENV: "production" }, 0, /^$/],
  ["its own install", { npm_command: "install", POSTERN_BOOTSTRAPPING: "1" }, 0, /^$/],
  [
    "a global git install",
    { npm_config_global: "true", _PACOTE_NO_PREPARE_: "url" },
    1,
    /Pack it first/,
  ],
])("prepares the package as %s needs", async (_, fromNpm, status, said) => {
  const { prepare } = await clone();
  expect(await prepare(fromNpm)).toEqual({
    status,
    stdout: "",
    stderr: expect.stringMatching(said),
  });
});
