// A later release is this one with more migrations, so the servers run in the test's own process.
import { once } from "node:events";
import { copyFile, mkdir, readdir, rm, stat, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import pg from "pg";
import {
  afterAll,
  afterEach,
  beforeAll,
  beforeEach,
  describe,
  expect,
  it,
  onTestFinished,
  vi,
} from "vitest";
import { readStoredTrust } from "../../src/cli/audit/stored-trust.js";
import { checkResource } from "../../src/resources/parse.js";
import { startServer } from "../../src/server/start.js";
import { MIGRATIONS as SHARED_STEPS } from "../../src/store/postgres/schema.js";
import { MIGRATIONS as SQLITE_STEPS } from "../../src/store/sqlite-schema.js";
import { outputOf, runCli } from "../support/cli.js";
import { MemoryLog } from "../support/logs.js";
import { startPostgres } from "../support/postgres.js";
import { setResources } from "../support/registry.js";
import { scratchFolder } from "../support/scratch.js";
import { ENCRYPTION_KEY, sharing, urlOf } from "../support/servers.js";

let scratch, state, log;
const at = (name) => join(scratch, name);

beforeAll(async () => {
  scratch = await scratchFolder();
  state = await startPostgres();
  vi.stubEnv("STATE_KEY", ENCRYPTION_KEY);
});
afterAll(async () => {
  await state.stop();
});

async function nameSharedDatabase(name: string) {
  const client = new pg.Client(urlOf(state));
  await client.connect();
  await client.query(`CREATE DATABASE ${name}`).finally(() => client.end());
  const { config } = sharing(state, {}, { conn_string: urlOf(state, name) });
  await writeFile(at("postern.yaml"), JSON.stringify(config));
}

const KINDS = [
  {
    name: "sqlite",
    steps: SQLITE_STEPS,
    table: "records",
    backupOf: (version) => `postern.db.schema-${version}`,
    configure: () => writeFile(at("postern.yaml"), "version: v3"),
    async goBack(dataDir, backup) {
      for (const file of ["", "-wal", "-shm"])
        await rm(join(dataDir, `postern.db${file}`), { force: true });
      await copyFile(backup, join(dataDir, "postern.db"));
    },
  },
  {
    name: "postgresql",
    steps: SHARED_STEPS,
    table: "postern_records",
    backupOf: (version) => `shared.schema-${version}.json`,
    configure: () => nameSharedDatabase("state"),
    async goBack(_, backup) {
      await nameSharedDatabase("restored");
      const env = { STATE_KEY: ENCRYPTION_KEY };
      await outputOf(runCli(["restore", backup, "-c", at("postern.yaml")], { env }));
    },
  },
];

describe.each(KINDS)("a store in $name", ({ name, steps, table, backupOf, configure, goBack }) => {
  const today = steps.length;
  const harmless = "CREATE TABLE added (n integer)";
  let dataDir, backup;

  const start = (options = {}) => {
    const { logger } = log;
    const configFile = at("postern.yaml");
    return startServer({ dataDir, configFile, listen: "127.0.0.1:0", logger, ...options });
  };
  const expectWhole = async () => {
    const server = await start();
    const role = server.parts.registry.get("role", "kept");
    await server.stop();
    expect(role?.metadata.name).toBe("kept");
  };

  beforeAll(async () => {
    dataDir = at(name);
    backup = join(dataDir, backupOf(today));
    log = new MemoryLog();
    await configure();
    const server = await start();
    const role = { kind: "role", version: "v7", metadata: { name: "kept" }, spec: {} };
    await setResources(server.parts, { put: [checkResource(role)] });
    await server.stop();
  });
  beforeEach(() => void (log = new MemoryLog()));
  afterEach(() => void (steps.length = today));

  it("is not migrated if it cannot be backed up", async () => {
    steps.push(`DELETE FROM ${table}`);
    await mkdir(backup);
    await expect(start()).rejects.toThrow(/was not upgraded, as it cannot be backed up to/);
    await rm(backup, { recursive: true });
    steps.length = today;
    await expectWhole();
    expect((await readdir(dataDir)).filter((file) => file.includes("schema"))).toEqual([]);
  });

  it("is as it was after a failed migration, which comes before the port is opened", async () => {
    const taken = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => void taken.close());
    await once(taken, "listening");
    steps.push(`${harmless}; DELETE FROM ${table}`, "DROP TABLE absent");
    await expect(start({ listen: `127.0.0.1:${taken.address().port}` })).rejects.toThrow(
      new RegExp(`^cannot upgrade .* from schema version ${today} to ${today + 2}: .*absent`),
    );
    steps.length = today;
    await expectWhole();
  });

  if (name === "postgresql") {
    it("is not migrated under a running server", async () => {
      const old = await start();
      onTestFinished(() => old.stop());
      steps.push(harmless);
      await expect(start({ dataDir: at("second") })).rejects.toThrow(/is still using/);
    });
  } else {
    it("is not migrated by a command that only reads it", async () => {
      steps.push(harmless);
      await expect(readStoredTrust(dataDir)).rejects.toThrow(`needs ${today + 1}`);
    });
  }

  it("is backed up and migrated once, then refused by the older release, which the backup suits", async () => {
    await rm(backup);
    steps.push(harmless);
    await expectWhole();
    await expectWhole();
    expect(log.lines.filter(({ msg }) => msg === "upgraded the store")).toMatchObject([
      { from: today, to: today + 1, backup },
    ]);
    expect((await stat(backup)).mode & 0o777).toBe(0o600);

    steps.length = today;
    await expect(start()).rejects.toThrow(
      `has schema version ${today + 1}, and this release of postern reads up to ${today}`,
    );
    await goBack(dataDir, backup);
    await expectWhole();
    await outputOf(runCli(["audit", "verify", "--data-dir", dataDir]));
  });
});
