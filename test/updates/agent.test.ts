import { generateKeyPairSync } from "node:crypto";
import { appendFile, mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { VERSION } from "../../src/common/package.js";
import { signRelease } from "../../src/updates/release.js";
import { listAgents, startAgent, type Agent } from "../support/agent.js";
import { outputOf, runCli, Running, runProgram } from "../support/cli.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import {
  addRelease,
  cutOff,
  Publisher,
  startMirror,
  tampered,
  type Mirror,
} from "../support/releases.js";

let cluster: InProcess;
let publisher: Publisher;
let mirror: Mirror;
let agent: Agent;
let first, second;
/** It stays open from before the first update until after the second. */
let oldest;

const settings = (update = {}) => ({
  resources: [{ env: "test" }],
  config: {
    update: {
      channel: "canary",
      check_interval: "1s",
      trusted_keys: [publisher.publicKeyFile],
      ...update,
    },
  },
});
const target = (target_version: string) =>
  cluster.create({
    kind: "autoupdate_version",
    spec: { agents: { channels: { canary: { target_version } } } },
  });
const listed = async () => (await listAgents(cluster))[0].version;
const works = async (session) => (await session.query("select 1 as one")).rows[0].one === 1;
const stopped = (version: string) =>
  agent.process.waitFor(
    new RegExp(`"version":"${version}","msg":"a version that is not in use has stopped`),
  );

async function expectServing(version: string) {
  await expect.poll(listed).toBe(version);
  const session = await cluster.connect("alice");
  expect(await works(session)).toBe(true);
  await session.end();
}

async function reload(update: object) {
  const reloads = () => agent.process.stderr.split("reloaded the config").length;
  const before = reloads();
  await agent.reload(settings(update));
  await expect.poll(reloads).toBeGreaterThan(before);
}

/** The releases that the supervisor is running. */
async function children() {
  const { pid } = agent.process.child;
  return (await readFile(`/proc/${pid}/task/${pid}/children`, "utf8"))
    .split(" ")
    .filter(Boolean)
    .map(Number);
}

beforeAll(async () => {
  [cluster, mirror] = await Promise.all([startInProcess(), startMirror()]);
  publisher = new Publisher(join(cluster.folder, "release"));
  first = await publisher.build("70.0.0");
  second = await publisher.sign("70.1.0", String(first.content).replaceAll('"70.0.0"', '"70.1.0"'));
  await addRelease(cluster.api, first);
  await addRelease(cluster.api, second);
  await cluster.addUser("alice");
  agent = await startAgent(cluster, settings({ auto_apply: false }));
  oldest = await cluster.connect("alice");
});
afterAll(async () => {
  mirror.stop();
  await agent.stop();
  await cluster.stop();
});

test("an agent waits for auto_apply, and then for its window", async () => {
  await target("70.0.0");
  await cluster.admin("autoupdate", "agents", "enable");
  await agent.process.waitFor(/an update is available, and auto_apply is off/);
  const inTokyo = (hours: number) => `${(new Date().getUTCHours() + 9 + hours) % 24}:00`;
  await reload({
    maintenance_window: { start: inTokyo(12), end: inTokyo(18), time_zone: "Asia/Tokyo" },
  });
  await agent.process.waitFor(/staged, and waits for the maintenance window/);
  expect(await readdir(join(agent.dataDir, "releases"))).toEqual(["70.0.0"]);
  expect(await listed()).toBe(VERSION);
});

test("it updates twice under open sessions, and each old version ends with its last session", async () => {
  await oldest.query("begin; create temporary table kept as select 7 as n");
  await reload({});
  await cluster.event({
    code: "PUP01I",
    host_id: agent.id,
    from_version: VERSION,
    to_version: "70.0.0",
  });
  await expectServing("70.0.0");
  const middle = await cluster.connect("alice");

  await cluster.admin("autoupdate", "agents", "target", "70.1.0", "--channel", "canary");
  await cluster.event({ code: "PUP01I", from_version: "70.0.0", to_version: "70.1.0" });
  await expectServing("70.1.0");
  expect(await cluster.admin("agents", "ls")).toMatch(/test-agent +70\.1\.0 +online/);
  expect((await oldest.query("select n from kept")).rows).toEqual([{ n: 7 }]);
  await oldest.end();
  await stopped(VERSION);
  expect(await works(middle)).toBe(true);
  expect(await children()).toHaveLength(2);
  await middle.end();
  await stopped("70.0.0");
  expect(await children()).toHaveLength(1);
});

test("a tampered, a foreign, a cut-off and a crashing release each leave it running", async () => {
  await reload({ base_url: mirror.url, health_timeout: "1s" });
  const session = await cluster.connect("alice");
  const stub = (version: string, code = "") => publisher.stub(version, code);
  const { privateKey } = generateKeyPairSync("ed25519");
  const content = Buffer.from("// from a stranger");
  const cut = await stub("71.0.3");
  mirror.offer("71.0.0", tampered(await stub("71.0.0")));
  mirror.offer("71.0.1", { content, manifest: signRelease("71.0.1", content, privateKey) });
  mirror.offer("71.0.2", first);
  mirror.offer("71.0.3", cut, cutOff(cut));
  mirror.offer("71.0.4", await stub("71.0.4", "process.exit(3)"));
  mirror.offer(
    "71.0.5",
    await stub("71.0.5", 'process.on("message", ({ type }) => type === "stop" && process.exit())'),
  );
  for (const [to_version, event, cause] of [
    ["71.0.0", "agent.update.refused", "SHA-256"],
    ["71.0.1", "agent.update.refused", "a key that is not trusted"],
    ["71.0.2", "agent.update.refused", "was signed as 70.0.0"],
    ["71.0.3", "agent.update", "the download of postern-71.0.3.mjs"],
    ["71.0.4", "agent.update.rollback", "it ended with status 3"],
    ["71.0.5", "agent.update.rollback", "it was not ready in 1s"],
  ]) {
    await target(to_version);
    const { error } = await cluster.event({
      event,
      success: false,
      from_version: "70.1.0",
      to_version,
    });
    expect(error).toContain(cause);
  }
  await agent.process.waitFor(/"target":"71.0.5".*SIGHUP tries it again/);
  expect(await works(session)).toBe(true);
  await session.end();
  await expectServing("70.1.0");
  expect((await readdir(join(agent.dataDir, "releases"))).sort()).toEqual(["70.0.0", "70.1.0"]);
});

test("a damaged identity stops it with the cause, and is not blamed on the release", async () => {
  await target("70.1.0");
  await agent.configure(settings());
  expect((await agent.process.stop()).status).toBe(0);
  const [identity, versions] = ["agent.identity", "versions.json"].map((name) =>
    join(agent.dataDir, name),
  );
  const [whole, before] = await Promise.all([readFile(identity), readFile(versions, "utf8")]);
  await writeFile(identity, "damaged");
  const args = ["start", "--roles", "db", "-c", agent.configFile, "--data-dir", agent.dataDir];
  expect(await runCli(args)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("agent.identity is damaged"),
  });
  expect(await readFile(versions, "utf8")).toBe(before);
  await writeFile(identity, whole);
});

test("a stored release that was changed is refused on record, and fetched again", async () => {
  await appendFile(join(agent.dataDir, "releases/70.1.0/postern.mjs"), " ");
  await agent.start();
  expect(agent.process.stderr).toMatch(/"version":"70.0.0".*the agent is ready/);
  const versions = { from_version: "70.0.0", to_version: "70.1.0" };
  await cluster.event({ event: "agent.update.refused", ...versions });
  await stopped("70.0.0");
  await expectServing("70.1.0");
});

test("it starts again as the version that it had, and the previous one comes back after a crash", async () => {
  expect((await agent.process.stop()).status).toBe(0);
  await agent.start();
  expect(agent.process.stderr).toMatch(/"version":"70.1.0".*the agent is ready/);

  process.kill((await children())[0], "SIGKILL");
  await cluster.event({
    event: "agent.update.rollback",
    from_version: "70.0.0",
    to_version: "70.1.0",
  });
  await agent.process.waitFor(/"target":"70.1.0".*SIGHUP tries it again/);
  await expectServing("70.0.0");
});

test("it goes to an older version only when forced", async () => {
  await target(VERSION);
  await agent.process.waitFor(/the target is older/);
  await cluster.admin("autoupdate", "agents", "target", VERSION, "--channel", "canary", "--force");
  await cluster.event({ code: "PUP01I", from_version: "70.0.0", to_version: VERSION });
  await stopped("70.0.0");
  await expectServing(VERSION);
});

test("the same file is a whole client, with the built-in shell", async () => {
  const identity = join(cluster.folder, "alice.identity");
  await cluster.admin("auth", "sign", "--user", "alice", "--out", identity);
  const args = ["db", "connect", "main", "--db-user", "postgres", "--db-name", "postgres"];
  const run = runProgram(process.execPath, [first.path, ...args, "--identity", identity], {
    env: { PATH: "" },
    input: "select 6 * 7;\n\\dn\n",
  });
  expect(await outputOf(run)).toMatch(/42[^]*public/);
});

test("a version that never gets ready still takes an update", async () => {
  await agent.process.stop();
  const hangs = await publisher.stub(
    "69.0.0",
    'process.on("message", ({ type }) => type === "stop" && process.exit())',
  );
  const folder = join(agent.dataDir, "releases", "69.0.0");
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, "postern.mjs"), hangs.content);
  await writeFile(join(folder, "postern.mjs.sig"), JSON.stringify(hangs.manifest));
  const versions = { version: 1, installed: VERSION, active: "69.0.0" };
  await writeFile(join(agent.dataDir, "versions.json"), JSON.stringify(versions));
  await target("70.0.0");
  await agent.configure(settings({ health_timeout: "1s", auto_apply: false }));
  await agent.launch().waitFor(/"version":"69.0.0","target":"70.0.0".*an update is available/);
  await agent.process.stop();
});

test("keys in the config file take the place of the one that it was installed with", async () => {
  const { publicKey } = generateKeyPairSync("ed25519");
  const keyFile = join(cluster.folder, "new-key.pem");
  await writeFile(keyFile, publicKey.export({ type: "spki", format: "pem" }));
  await rm(join(agent.dataDir, "versions.json"));
  await agent.configure(settings({ trusted_keys: [keyFile] }));
  await target("70.1.0");
  const args = ["start", "--roles", "db", "-c", agent.configFile, "--data-dir", agent.dataDir];
  const installed = new Running(process.execPath, [first.path, ...args]);
  onTestFinished(async () => void (await installed.stop()));
  await installed.waitFor(/a key that is not trusted.*refused a release/);
  await agent.configure(settings({ trusted_keys: [] }));
  installed.child.kill("SIGHUP");
  await expectServing("70.1.0");
});

test("only an agent can report an update", async () => {
  const body = { outcome: "refused", from_version: "1.0.0", to_version: "2.0.0" };
  const report = (await cluster.apiAs("alice")).request("POST", "/v1/agents/updates", { body });
  await expect(report).rejects.toMatchObject({ code: "not_authenticated" });
});
