// No Docker engine is needed: the compose file's own commands and files run as plain processes.
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { packagePath } from "../../src/common/package.js";
import { makeScratchFolder, type ScratchFolder } from "../../src/demo/scratch-folder.js";
import { CLI, outputOf, Running, runProgram } from "../support/cli.js";
import { startHaproxy } from "../support/haproxy.js";
import { errorLines } from "../support/logs.js";
import { describeWith } from "../support/needs.js";
import { startPostgres, type Postgres } from "../support/postgres.js";
import { programPath } from "../support/programs.js";
import { freePort } from "../support/server-process.js";

const DOCKER = packagePath("docker");
const ENTRYPOINT = join(DOCKER, "entrypoint.sh");
const read = (...path: string[]) => readFile(join(...path), "utf8");
const { services } = parse(await read(DOCKER, "compose.yaml"), { merge: true });

describeWith("haproxy", "the compose file", () => {
  let scratch: ScratchFolder;
  const ports: Record<string, number> = {};
  const running: Running[] = [];
  const databases: Postgres[] = [];
  const volume = (name: string) => join(scratch.path, name);

  /** Stands in for a container: its mounts become folders here, and other services loopback ports. */
  async function container(name: string, command?: string[], more: object = {}) {
    const service = services[name];
    const mounts: string[][] = service.volumes.map((each) => each.split(":"));
    const hostPath = (source: string) =>
      volume(source.startsWith(".") ? `${name}-${basename(source)}` : source);
    const translate = (text: string) =>
      mounts
        .reduce((result, [source, target]) => result.replaceAll(target, hostPath(source)), text)
        .replace(/\b(state|balancer|database):\d+/g, (_, host) => `127.0.0.1:${ports[host]}`)
        .replace("--host database", "--host 127.0.0.1");
    for (const [source] of mounts) {
      if (!source.startsWith(".")) await mkdir(hostPath(source), { recursive: true });
      else await writeFile(hostPath(source), translate(await read(DOCKER, source)));
    }
    const variables = { POSTERN_DATA_DIR: "/var/lib/postern", ...service.environment };
    const env = {
      ...JSON.parse(translate(JSON.stringify(variables))),
      PATH: `${volume("bin")}:${dirname(process.execPath)}:/usr/bin:/bin`,
      ...more,
    };
    const entrypoint = service.entrypoint?.map(translate) ?? [ENTRYPOINT];
    const [program, ...args] = [...entrypoint, ...(command ?? service.command ?? [])];
    const started = new Running(program, args, { env });
    scratch.tie(started.child);
    running.push(started);
    return started;
  }

  const completed = async (...args: Parameters<typeof container>) =>
    outputOf((await container(...args)).finished);
  const health = async (name: string) =>
    (await (await container(name, ["health"], { POSTERN_PORT: ports[name] })).finished).status;

  beforeAll(async () => {
    scratch = await makeScratchFolder(tmpdir(), "postern-compose-");
    await mkdir(volume("bin"));
    await symlink(CLI, join(volume("bin"), "postern"));
    for (const name of ["server-1", "server-2", "balancer"]) ports[name] = await freePort();
  });

  afterAll(async () => {
    await Promise.all(running.map((each) => each.stop("SIGKILL")));
    await Promise.all(databases.map((each) => each.stop()));
    await scratch.remove();
  });

  test("comes up from nothing, takes a person to the database, and stops on SIGTERM", async () => {
    await completed("secrets");
    const password = (await read(volume("secrets"), "state-password")).trim();
    await completed("secrets");
    const state = await startPostgres({ hba: ["host all all 127.0.0.1/32 scram-sha-256"] });
    databases.push(state);
    ports.state = state.port;
    await state.sql(`CREATE ROLE postern LOGIN PASSWORD '${password}'`);
    await state.sql("CREATE DATABASE postern OWNER postern");

    expect(await health("server-1")).toBe(1);
    const servers = [];
    for (const name of ["server-1", "server-2"]) {
      servers.push(await container(name, ["server", "--listen", `127.0.0.1:${ports[name]}`]));
    }
    await Promise.all(servers.map((server) => server.waitFor(/postern is ready/)));
    expect(await health("server-1")).toBe(0);
    running.push(
      await startHaproxy(scratch.path, ports.balancer, [ports["server-1"], ports["server-2"]]),
    );

    await completed("setup");
    const [cert, key, ca] = await Promise.all(
      ["crt", "key", "cas"].map((ending) => read(volume("certificates"), `server.${ending}`)),
    );
    const hba = [await read(DOCKER, "compose/pg_hba.conf")];
    databases.push(await startPostgres({ tls: { cert, key, ca }, hba }));
    ports.database = databases[1].port;
    const agent = await container("agent");
    await agent.waitFor(/the agent is ready/);

    const out = volume("alice");
    const admin = (words: string) => completed("server-2", words.split(" "));
    await admin("users add alice --roles access --db-users postgres --db-names postgres");
    await admin(`auth sign --format tls --user alice --db-service example --out ${out}`);
    const ssl = {
      cert: await read(`${out}.crt`),
      key: await read(`${out}.key`),
      ca: await read(`${out}.cas`),
    };
    const query = async () => {
      const client = new pg.Client({
        host: "127.0.0.1",
        port: ports.balancer,
        user: "postgres",
        ssl,
      });
      await client.connect();
      return (await client.query("SELECT current_user").finally(() => client.end())).rows;
    };
    await expect.poll(query).toEqual([{ current_user: "postgres" }]);

    for (const { status, stderr } of await Promise.all(
      [agent, ...servers].map((it) => it.stop()),
    )) {
      expect({ status, errors: errorLines(stderr) }).toEqual({ status: 0, errors: [] });
    }
  });

  test("a config file that is named and missing starts nothing", async () => {
    const server = await container("server-1", ["server"], { POSTERN_CONFIG: volume("none.yaml") });
    expect(await server.finished).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("none.yaml"),
    });
  });
});

test("the image is built from files that exist and that its context holds", async () => {
  const context = (await read(DOCKER, "Dockerfile.dockerignore")).match(/(?<=^!).*/gm);
  const copies = (await read(DOCKER, "Dockerfile")).matchAll(/^COPY (?!--from)(.*) \S+$/gm);
  const sources = new Set([...copies].flatMap(([, names]) => names.split(" ")));
  expect(sources).toEqual(new Set(context));
  expect([...sources].filter((name) => !existsSync(packagePath(name)))).toEqual([]);
});

describeWith(["shellcheck", "systemd-analyze"], "the linters", () => {
  test("pass the scripts and the unit", async () => {
    const names = (await readdir(DOCKER, { recursive: true })).filter((it) => it.endsWith(".sh"));
    const outcomes = await Promise.all([
      runProgram(programPath("shellcheck"), names, { cwd: DOCKER }),
      runProgram(programPath("systemd-analyze"), ["verify", join(DOCKER, "postern.service")]),
    ]);
    expect(outcomes).toEqual(Array(2).fill({ status: 0, stdout: "", stderr: "" }));
  });
});
