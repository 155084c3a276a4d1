import { existsSync } from "node:fs";
import { appendFile, mkdir, readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { VERSION } from "../../src/common/package.js";
import { fingerprintOf } from "../../src/updates/release.js";
import { TestApi } from "../support/api.js";
import { CLI, outputOf, runProgram } from "../support/cli.js";
import type { Cluster } from "../support/cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { PASSWORD, type Person } from "../support/person.js";
import {
  addRelease,
  cutOff,
  Publisher,
  startMirror,
  tampered,
  type Mirror,
} from "../support/releases.js";
import { startServers, type Servers } from "../support/servers.js";

let servers: Servers;
let cluster: Cluster;
let publisher: Publisher;
let mirror: Mirror;
let first, second;
let alice: Person;

const loginFlags = (proxy = cluster.proxy) => [
  "login",
  "--proxy",
  proxy,
  "--user",
  "alice",
  "--ca-file",
  cluster.caFile,
  "--password-stdin",
];
const logIn = () => alice.run(loginFlags(), { input: PASSWORD });
const running = async (...flags: string[]) => (await alice.cli(...flags, "--version")).trim();
const kept = () => readdir(join(alice.env.POSTERN_HOME, "bin"));
const fromMirror = () => ({ POSTERN_TOOLS_BASE_URL: mirror.url });
const target = (target_version?: string) =>
  cluster.create({ kind: "autoupdate_version", spec: { tools: { target_version } } });

beforeAll(async () => {
  [servers, mirror] = await Promise.all([startServers(2, { postgres: false }), startMirror()]);
  [cluster] = servers.all;
  publisher = new Publisher(join(cluster.folder, "release"));
  first = await publisher.build("70.0.0");
  second = await publisher.build("70.1.0");
  await cluster.addUser("alice");
  alice = await cluster.person("alice");
});
afterAll(async () => {
  mirror.stop();
  await servers.stop();
});

describe("a release", () => {
  test("is one file with its checksum and its libraries' licences, and lacks the server", async () => {
    const check = runProgram("sha256sum", ["-c", `${first.path}.sha256`], {
      cwd: publisher.folder,
    });
    expect(await outputOf(check)).toBe("postern-70.0.0.mjs: OK\n");
    expect(await readFile(`${first.path}.licenses.txt`, "utf8")).toMatch(
      /^commander \S+ \(MIT\)$/m,
    );
    expect(first.content.toString()).toMatch(/^\/\/ pg \S+ \(MIT\)$/m);
    expect((await stat(publisher.keyFile)).mode & 0o777).toBe(0o600);
    expect(await runProgram(process.execPath, [first.path, "start"])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("the client and agent alone"),
    });
  });

  test("is added, listed and recorded, and stays out of the journal and of backups", async () => {
    const journal = () => cluster.api.request("GET", "/v1/changes");
    const before = await journal();
    // Through one server, and clients fetch it from the other.
    expect(await servers.all[1].admin("releases", "add", first.path)).toBe(
      "Release 70.0.0 has been added.\n",
    );
    await addRelease(cluster.api, second);
    expect(await addRelease(cluster.api, second)).toEqual({ version: "70.1.0", created: false });
    const { sha256, key } = first.manifest;
    expect(JSON.parse(await cluster.admin("releases", "ls", "--format", "json"))).toMatchObject([
      { version: "70.1.0" },
      { version: "70.0.0", sha256, key: fingerprintOf(key), size: first.content.length },
    ]);
    await servers.all[1].event({ event: "release.create", version: "70.0.0", sha256 });
    expect(await journal()).toEqual(before);
    expectAbsent("release_chunks", [
      await cluster.api.request("POST", "/v1/backup"),
      '"resources"',
    ]);
  });

  test("is refused if it is changed, relabelled, a second of its version, or from just anyone", async () => {
    const stub = await publisher.stub("70.0.0", "");
    const relabelled = { ...stub, manifest: { ...stub.manifest, version: "70.9.0" } };
    await expect(addRelease(cluster.api, tampered(stub))).rejects.toThrow("SHA-256");
    await expect(addRelease(cluster.api, relabelled)).rejects.toThrow("is not valid");
    await expect(addRelease(cluster.api, stub)).rejects.toThrow("already has another");
    const api = await cluster.apiAs("alice");
    const denied = { code: "access_denied" };
    await expect(addRelease(api, stub)).rejects.toMatchObject(denied);
    await expect(api.request("GET", "/v1/releases")).rejects.toMatchObject(denied);
    await expect(api.request("DELETE", "/v1/releases/70.0.0")).rejects.toMatchObject(denied);
  });
});

describe("a client", () => {
  test("is left alone by default, and the settings are open to all", async () => {
    const { address, cas } = cluster.api.endpoint;
    const find = async () =>
      (await new TestApi({ address, cas }).request("GET", "/v1/webapi/find")).auto_update;
    expect(await find()).toMatchObject({
      tools_auto_update: false,
      tools_version: VERSION,
      agent_auto_update: false,
    });
    await cluster.admin("autoupdate", "client-tools", "target", "v70.0.0");
    expect((await logIn()).stderr).toBe("");

    await cluster.admin("autoupdate", "client-tools", "enable");
    const status = await alice.cli("autoupdate", "client-tools", "status", "--format", "json");
    expect(JSON.parse(status)).toEqual({ mode: "enabled", target_version: "70.0.0" });
    await cluster.event({ event: "auto_update_config.update", code: "AUC002I" });
    await expect(cluster.api.request("DELETE", "/v1/releases/70.0.0")).rejects.toThrow(
      "is the target of client-tools",
    );
  });

  test("takes no key from the server", async () => {
    const { status, stderr } = await logIn();
    expect(stderr).toContain(
      `staying on ${VERSION}: release 70.0.0 is signed by a key that is not trusted`,
    );
    expect(status).toBe(0);
    expect(existsSync(join(alice.env.POSTERN_HOME, "bin"))).toBe(false);
  });

  test("changes to the cluster's version at login, which reads the same standard input", async () => {
    await alice.cli("update", "trust", publisher.publicKeyFile);
    const { status, stdout, stderr } = await logIn();
    expect(stderr).toMatch(/Update progress: \[▒+\] 100%/);
    expect([status, stdout]).toEqual([0, expect.stringContaining("alice")]);
    expect(await alice.cli("version")).toBe("postern 70.0.0\n");
    const off = await alice.run(["version"], { env: { POSTERN_TOOLS_VERSION: "off" } });
    expect(off.stdout).toBe(`postern ${VERSION}\n`);
  });

  test("gives the release a CA that came through a pipe", async () => {
    const script = 'ca=$1; shift; "$@" --ca-file <(cat "$ca")';
    const args = ["-c", script, "-", cluster.caFile, process.execPath, CLI, ...loginFlags()];
    const login = runProgram("bash", args, { env: alice.env, input: PASSWORD });
    expect(await outputOf(login)).toContain("alice");
  });

  test.each([
    ["tampered", () => mirror.offer("70.1.0", tampered(second)), "does not have the SHA-256"],
    ["cut-off", () => mirror.offer("70.1.0", second, cutOff(second)), /cut off|failed/],
    ["passed-off", () => mirror.offer("70.1.0", first), "was signed as 70.0.0"],
    [
      "crashing",
      async () => mirror.offer("70.1.0", await publisher.sign("70.1.0", 'throw new Error("boom")')),
      /does not start.*boom/,
    ],
  ])("keeps its working version past a %s release", async (_, offer, cause) => {
    await target("70.1.0");
    await offer();
    const { status, stderr } = await alice.run(["update"], { env: fromMirror() });
    expect(stderr).toMatch(cause);
    expect([status, await kept()]).toEqual([1, ["70.0.0"]]);
  });

  test("goes on after Ctrl-C, and the command that waited for the lock then updates", async () => {
    mirror.offer("70.1.0", second, (response) => response.write(second.content.subarray(0, 1000)));
    mirror.requests.length = 0;
    const cancelled = alice.start(loginFlags(), { input: PASSWORD, env: fromMirror() });
    await cancelled.until("the download", () =>
      mirror.requests.find((url) => url.endsWith(".mjs")),
    );
    const waiting = [
      alice.start(["update"], { env: fromMirror() }),
      alice.start(["update"], { env: fromMirror() }),
    ];
    for (const each of waiting) await each.waitFor(/Waiting for another postern command/);
    mirror.offer("70.1.0", second);

    expect(await cancelled.stop("SIGINT")).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("staying on 70.0.0: the update was cancelled"),
    });
    for (const each of waiting) expect(await outputOf(each.finished)).toContain("70.1.0");
    expect(mirror.requests.filter((url) => url.endsWith(".mjs"))).toHaveLength(2);
    expect(await kept()).toEqual(["70.1.0"]);
  });

  test("has a version for each cluster, and a logout deletes that cluster's alone", async () => {
    // To a client, another name is another cluster. This one names a mirror.
    const other = `localhost:${cluster.port}`;
    mirror.offer("70.2.0", await publisher.stub("70.2.0", ""));
    await target("70.2.0");
    await cluster.create({
      kind: "autoupdate_config",
      spec: { tools: { mode: "enabled", base_url: mirror.url } },
    });
    await outputOf(alice.run(loginFlags(other)));
    expect(await running("--proxy", other)).toBe("70.2.0");
    const check = await alice.cli("update", "--check", "--format", "json");
    expect(JSON.parse(check)).toMatchObject({
      version: "70.1.0",
      target_version: "70.2.0",
      update_available: true,
    });
    await alice.cli("logout", "--proxy", cluster.proxy);
    expect(await kept()).toEqual(["70.2.0"]);
  });

  test("runs a pinned version with the same arguments, signals and exit status", async () => {
    const code = `process.on("SIGUSR2", () => process.exit(42));
      console.log(JSON.stringify(process.argv.slice(2))); setInterval(() => {}, 1000);`;
    mirror.offer("70.3.0", await publisher.stub("70.3.0", code));
    const args = ["new-command", "--new-flag", "it's one word", ""];
    const env = { POSTERN_TOOLS_VERSION: "70.3.0" };
    for (const [signal, status] of [
      ["SIGUSR2", 42],
      ["SIGTERM", null],
    ] as const) {
      const command = alice.start(args, { env });
      expect(JSON.parse((await command.waitFor(/^\[".*\n/))[0])).toEqual(args);
      expect((await command.stop(signal)).status).toBe(status);
    }
    const run = (version: string) =>
      alice.run(["version"], { env: { POSTERN_TOOLS_VERSION: version } });
    expect(await run("70.4.0")).toMatchObject({ status: 1, stdout: "" });
    expect(await run("../70.3.0")).toMatchObject({ status: 2, stdout: "" });
  });

  test("runs no stored release that was changed, or whose key is no longer trusted", async () => {
    const other = ["--proxy", `localhost:${cluster.port}`];
    await appendFile(join(alice.env.POSTERN_HOME, "bin/70.2.0/postern.mjs"), " ");
    expect(await running(...other)).toBe(VERSION);
    expect(await alice.cli("update", ...other)).toContain("70.2.0 is now used");
    await alice.cli("update", "untrust", fingerprintOf(first.manifest.key));
    expect(await running(...other)).toBe(VERSION);
    await alice.cli("logout");
    expect(existsSync(join(alice.env.POSTERN_HOME, "bin"))).toBe(false);
  });

  test("warns at login if its version is far from the server's", async () => {
    await cluster.create({ kind: "autoupdate_config", spec: {} });
    const login = (...flags: string[]) =>
      runProgram(process.execPath, [first.path, ...loginFlags(), ...flags], {
        env: alice.env,
        input: PASSWORD,
      });
    const warning = `this is postern 70.0.0 and the server is ${VERSION}`;
    expect(await login()).toMatchObject({ status: 0, stderr: expect.stringContaining(warning) });
    expect(await login("--skip-version-check")).toMatchObject({ status: 0, stderr: "" });
  });
});

describe("a client with releases of its own", () => {
  let bob: Person;
  const home = (...names: string[]) => join(bob.env.POSTERN_HOME, ...names);
  const offer = async (version: string, code = `console.log("ran ${version}")`) => {
    mirror.offer(version, await publisher.stub(version, code));
    await target(version);
  };

  beforeAll(async () => {
    await cluster.addUser("bob");
    bob = await (await cluster.person("bob")).login();
    await bob.cli("update", "trust", publisher.publicKeyFile);
    const tools = { mode: "enabled", base_url: mirror.url };
    await cluster.create({ kind: "autoupdate_config", spec: { tools } });
  });

  test("is told the way round one that crashes later, and leaves it at the next target", async () => {
    await offer("72.0.0", 'throw new Error("boom")');
    expect(await bob.run(["login"])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/error: boom[^]*POSTERN_TOOLS_VERSION=off/),
    });
    await offer("72.0.1");
    expect(await bob.cli("login")).toBe("ran 72.0.1\n");
  });

  test("follows the target at a login with a flag that only a release knows", async () => {
    await offer("72.1.0");
    expect(await bob.cli("login", "--new-flag")).toBe("ran 72.1.0\n");
  });

  test("does not run one cluster's build for another with the same version number", async () => {
    await offer("72.1.0", "// another build");
    const { stdout, stderr } = await bob.run(loginFlags(`localhost:${cluster.port}`), {
      input: PASSWORD,
    });
    expect(stderr).toContain(`staying on ${VERSION}: another build of 72.1.0 is kept`);
    expect(stdout).toContain("alice");
  });

  test("runs a package that was upgraded by hand in place of an older release", async () => {
    const version = () => bob.cli("--proxy", cluster.proxy, "--version");
    await offer("0.0.2");
    await bob.cli("update", "--proxy", cluster.proxy);
    expect(await version()).toBe("0.0.2\n");
    const file = home("clusters", cluster.proxy.replace(":", "_"), "tools.json");
    await writeFile(file, (await readFile(file, "utf8")).replace(VERSION, "0.0.1"));
    expect(await version()).toBe(`${VERSION}\n`);
  });

  test("leaves other files in its bin folder at a logout", async () => {
    await mkdir(home("bin", "1.2.3"));
    for (const name of ["script", "1.2.3/postern.mjs", "1.2.3/notes"]) {
      await writeFile(home("bin", name), "");
    }
    await bob.cli("logout");
    expect(await readdir(home("bin", "1.2.3"))).toEqual(["notes"]);
    expect((await readdir(home("bin"))).sort()).toEqual(["1.2.3", "script"]);
  });
});

test("a release that is removed is no longer served", async () => {
  expect(await cluster.admin("releases", "rm", "70.0.0")).toBe(
    "Release 70.0.0 has been removed.\n",
  );
  const download = cluster.api.open("GET /v1/webapi/releases/:name", {
    name: "postern-70.0.0.mjs",
  });
  await expect(download).rejects.toMatchObject({ code: "not_found" });
  await cluster.event({ event: "release.delete", version: "70.0.0" });
});
