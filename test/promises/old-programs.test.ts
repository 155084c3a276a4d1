// The client, the agent and the server of each release, as built from its commit, meet today's server.
import { once } from "node:events";
import { mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { makeScratchFolder } from "../../src/demo/scratch-folder.js";
import { addToken, listAgents } from "../support/agent.js";
import { outputOf, runCli, Running, runProgram, type RunOptions } from "../support/cli.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { errorLines } from "../support/logs.js";
import { addApp, codeFor } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { PASSWORD } from "../support/person.js";
import { startPostgres } from "../support/postgres.js";
import { programPath } from "../support/programs.js";
import { addRelease, Publisher } from "../support/releases.js";
import { role, user } from "../support/resources.js";
import { freePort } from "../support/server-process.js";
import { sharing } from "../support/servers.js";
import { buildRelease, isInHistory, RELEASES } from "./old-build.js";

/** Today's source, as a release that is later than any real one. */
const NEXT = "999.0.0";
const AS_POSTGRES = "--db-user postgres --db-name postgres";

for (const [version, commit] of Object.entries(RELEASES)) {
  const needs = ["psql", "npm", ...(isInHistory(commit) ? [] : [`commit ${commit}`])];
  describeWith(needs, `release ${version}`, () => {
    let cli;
    beforeAll(async () => void (cli = await buildRelease(commit)), 600_000);
    const start = (words: string[], options?: RunOptions) =>
      new Running(process.execPath, [cli, ...words], options);

    describe("against today's server", () => testClientAndAgent(version, start));
    it("shares a store with today's server", () => testSharedStore(start));
  });
}

function testClientAndAgent(version: string, start) {
  let cluster: Cluster, publisher: Publisher, env;
  const attempt = (command: string, ...more: string[]) =>
    start([...command.split(" "), ...more], { env, input: "" }).finished;
  const run = (command: string, ...more: string[]) => outputOf(attempt(command, ...more));
  const json = async (command: string) => JSON.parse(await run(`${command} --format json`));

  beforeAll(async () => {
    cluster = await startCluster();
    await cluster.addUser("bob");
    await cluster.create(
      { kind: "user", metadata: { name: "alice" }, spec: { roles: ["bob", "editor", "auditor"] } },
      {
        kind: "cluster_auth_preference",
        spec: { second_factor: "optional", require_admin_mfa: false },
      },
    );
    ({ env } = await cluster.person("alice"));
    publisher = new Publisher(join(cluster.folder, "release"));
    await addRelease(cluster.api, await publisher.build(NEXT));

    const code = codeFor(await addApp(await cluster.apiAs("alice")), 1);
    const login = `login --proxy ${cluster.proxy} --user alice --password-stdin --ca-file`;
    const input = `${PASSWORD}\n${code}\n`;
    await outputOf(start([...login.split(" "), cluster.caFile], { env, input }).finished);
  });
  afterAll(() => cluster.stop());

  it("its client has logged in with a second factor, and lists the databases", async () => {
    expect(await run("version")).toContain(`postern ${version}`);
    expect(await cluster.event({ event: "user.login" })).toMatchObject({
      success: true,
      mfa_device: { mfa_device_type: "TOTP" },
    });
    expect(await run("db ls")).toContain("main");
  });

  it("its tunnel carries psql, whose statement it then finds in the log", async () => {
    const tunnel = start(`proxy db --tunnel main ${AS_POSTGRES}`.split(" "), { env });
    onTestFinished(() => tunnel.stop());
    const [address] = await tunnel.waitFor(/127\.0\.0\.1:\d+(?=\D)/);
    const psql = [`postgresql://postgres@${address}/postgres`, "-Atc", "select 6 * 7 as tunnelled"];
    expect(await outputOf(runProgram(programPath("psql"), psql))).toBe("42\n");
    const { sid } = await cluster.event({ event: "db.session.end" });
    expect(await json("audit search --grep tunnelled")).toMatchObject({ user: "alice", sid });
    expect(await run("play", sid)).toContain("select 6 * 7 as tunnelled");
    expect(await run("audit verify")).toContain("The audit log is intact");
  });

  it("its client creates, reads and removes a resource, and is told why not twice", async () => {
    const file = join(cluster.folder, "role.yaml");
    await writeFile(file, "{kind: role, version: v7, metadata: {name: new, description: Zoë}}");
    await run("create", file);
    expect(await json("get role/new")).toMatchObject([{ metadata: { description: "Zoë" } }]);
    await run("rm role/new");
    expect(await attempt("rm role/new")).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^error: .*role\/new.*\nhint: /),
    });
  });

  it("its client locks someone out of a live session", async () => {
    const session = await cluster.connect("bob");
    const ended = once(session, "error");
    await run("lock --user bob --message", "On leave");
    expect((await ended)[0].message).toContain("On leave");
  });

  it("today's client prints all the JSON that it prints", async () => {
    for (const command of ["status", "db ls", "users ls", "changes ls", "recordings ls"]) {
      const today = outputOf(runCli(`${command} --format json`.split(" "), { env }));
      const [released, now] = await Promise.all([json(command), today.then(JSON.parse)]);
      expect(Object.keys(released)).not.toEqual([]);
      expect({ [command]: now }).toMatchObject({ [command]: released });
    }
  });

  it("its agent joins, carries a session, and updates itself to today's under it", async () => {
    const { port } = await cluster.addPostgres("far");
    await cluster.api.request("DELETE", "/v1/resources/db/far");
    const folder = await mkdtemp(join(cluster.folder, "agent-"));
    const { token, ca_pin } = await addToken(cluster);
    const config = {
      postern: { data_dir: "data", proxy_server: cluster.proxy, auth_token: token, ca_pin },
      db_service: { databases: [{ name: "far", uri: `127.0.0.1:${port}` }] },
      update: { trusted_keys: [publisher.publicKeyFile], check_interval: "1s" },
    };
    await writeFile(join(folder, "agent.yaml"), JSON.stringify(config));
    const agent = start(["start", "--roles", "db", "-c", "agent.yaml"], { cwd: folder });
    onTestFinished(async () => expect(errorLines((await agent.stop()).stderr)).toEqual([]));
    await agent.waitFor(/the agent is ready/);
    expect(await listAgents(cluster)).toMatchObject([{ version }]);
    const session = await cluster.connect("alice", { service: "far" });
    onTestFinished(() => session.end());

    await run(`autoupdate agents target ${NEXT}`);
    await run("autoupdate agents enable");
    await cluster.event({ event: "agent.update", success: true, to_version: NEXT });
    expect((await session.query("select inet_server_port() as port")).rows).toEqual([{ port }]);
    const shown = await run(`db exec --dbs far ${AS_POSTGRES}`, "select inet_server_port()");
    expect(shown).toContain(String(port));
  });

  it("its client updates itself to today's, which goes on with the same login", async () => {
    await run("update trust", publisher.publicKeyFile);
    await run(`autoupdate client-tools target ${NEXT}`);
    await run("update");
    expect(await run("version")).toContain(`postern ${NEXT}`);
    expect(await run("db ls")).toContain("main");
  });
}

async function testSharedStore(start) {
  const [state, port] = await Promise.all([startPostgres(), freePort()]);
  onTestFinished(() => state.stop());
  const shared = sharing(state);
  const scratch = await makeScratchFolder(tmpdir(), "postern-test-");
  onTestFinished(() => scratch.remove());
  await writeFile(join(scratch.path, "postern.yaml"), JSON.stringify(shared.config));
  const there = { cwd: scratch.path, env: { ...shared.env, POSTERN_DATA_DIR: "data" } };
  const old = start(["start", "-c", "postern.yaml", "--listen", `127.0.0.1:${port}`], there);
  onTestFinished(async () => expect(errorLines((await old.stop()).stderr)).toEqual([]));
  await old.waitFor(/is ready/);

  const today = await startCluster(shared);
  onTestFinished(() => today.stop());
  const uri = `127.0.0.1:${today.postgres.port}`;
  const spec = { uri, admin_user: { name: "postgres" } };
  await today.create({ kind: "db", metadata: { name: "main", labels: { env: "test" } }, spec });
  await today.postgres.sql("create table stock as select 7 as items");
  await today.addUser("alice", {
    options: { create_db_user_mode: "keep" },
    allow: {
      db_labels: { env: "test" },
      db_names: ["postgres"],
      db_permissions: [{ match: { name: "stock" }, permissions: ["SELECT"] }],
    },
  });

  // The release makes the account and its grants, and today's server takes them up.
  const sessions = [];
  for (const at of [port, today.port]) {
    const session = await today.connect("alice", { dbUser: "alice" }, { port: at });
    expect((await session.query(`select items, ${at} as at from stock`)).rows).toEqual([
      { items: 7, at },
    ]);
    sessions.push(session);
  }

  // Today's client can say before an upgrade whose grants will narrow.
  const elsewhere = { db_labels: { env: "test" }, db_names: ["archive"] };
  await today.create(role("archive", { allow: elsewhere }), user("bea", ["alice", "archive"]));
  const narrowed = await runCli(["access", "narrowed"], there);
  expect(narrowed.stdout).toMatch(/^bea +lose +main +in archive, the db_permissions of alice$/m);
  expect(narrowed.stderr).toContain("the server still runs 0.1.0");

  // Each hears of the other's changes.
  const ended = sessions.map(async (session) => (await once(session, "error"))[0].message);
  await outputOf(start(["lock", "--user", "alice", "--message", "On leave"], there).finished);
  for (const message of ended) expect(await message).toContain("On leave");
  await today.admin("rm", "user/alice");
  expect((await start(["get", "user/alice"], there).finished).stderr).toContain("user/alice");

  await expect
    .poll(() => today.admin("audit", "search", "--grep", `${port} as at`))
    .toContain("stock");
  expect(await today.admin("audit", "verify")).toContain("The audit log is intact");
}
