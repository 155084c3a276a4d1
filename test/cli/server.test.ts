import { readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import { adminIdentityPath, readIdentityFile } from "../../src/pki/identity-file.js";
import { TestApi } from "../support/api.js";
import { outputOf, runCli, startCli } from "../support/cli.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { csr } from "../support/keys.js";
import { PASSWORD } from "../support/person.js";

let c: Cluster;
beforeAll(async () => {
  c = await startCluster();
  await c.addUser("ann");
});
afterAll(() => c.stop());

const file = (name: string) => join(c.folder, name);
const modeOf = async (path: string) => (await stat(path)).mode & 0o777;
const signDatabase = async (name: string) => {
  await c.admin(
    "auth",
    "sign",
    "--format",
    "db",
    "--host",
    "localhost,127.0.0.1",
    "--out",
    file(name),
    "--overwrite",
  );
  const [cert, key, ca] = await Promise.all(
    ["crt", "key", "cas"].map((end) => readFile(file(`${name}.${end}`), "utf8")),
  );
  return { cert, key, ca };
};
const connects = async () => (await c.connect("ann")).end();

test("a script replaces no key unless it says so", async () => {
  const { key } = await signDatabase("kept");
  const again = ["auth", "sign", "--format", "db", "--host", "localhost", "--out", file("kept")];
  expect((await c.run(again)).stderr).toMatch(/already exists.*--overwrite/s);
  expect(await readFile(file("kept.key"), "utf8")).toBe(key);
  expect((await signDatabase("kept")).key).not.toBe(key);
});

test("configure writes a file that it accepts, and overwrites none", async () => {
  await c.admin(
    "configure",
    "--public-addr",
    "proxy.example.com:443",
    "--output",
    file("new.yaml"),
  );
  expect(await c.admin("configure", "--test", file("new.yaml"))).toMatch(/is valid/);
  expect((await c.run(["configure", "--output", file("new.yaml")])).status).toBe(1);
});

test("the data folder is its owner's alone, and takes no second server", async () => {
  for (const name of ["", ...(await readdir(c.dataDir, { recursive: true }))]) {
    expect((await modeOf(join(c.dataDir, name))) & 0o077, name).toBe(0);
  }
  expect(await c.run(["start", "--listen", "127.0.0.1:0"])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/another postern is running/),
  });
});

test("users add, update and ls", async () => {
  await outputOf(
    c.run(["users", "add", "bo", "--roles", "access", "--db-users", "a,b", "--password-stdin"], {
      input: PASSWORD,
    }),
  );
  expect(await c.admin("users", "add", "cy", "--roles", "auditor")).toMatch(
    /^https:\S+\/web\/invite\/\w+\n$/,
  );
  expect((await c.run(["users", "add", "di", "--roles", "acess"])).stderr).toMatch(
    /"acess" does not exist.*access/s,
  );
  await c.admin("users", "update", "bo", "--set-db-users", "", "--set-trait", "team=sales,support");
  expect(JSON.parse(await c.admin("users", "ls", "--format", "json")).slice(1)).toEqual([
    {
      name: "bo",
      roles: ["access"],
      traits: { team: ["sales", "support"] },
      password: "set",
      mfa_devices: 0,
    },
    { name: "cy", roles: ["auditor"], traits: {}, password: "invited", mfa_devices: 0 },
  ]);
});

test("auth sign makes files that a driver and --identity can use", async () => {
  await c.admin(
    "auth",
    "sign",
    "--format",
    "tls",
    "--user",
    "ann",
    "--db-service",
    "main",
    "--db-name",
    "postgres",
    "--out",
    file("ann"),
  );
  const [cert, key, ca] = await Promise.all(
    ["crt", "key", "cas"].map((end) => readFile(file(`ann.${end}`), "utf8")),
  );
  expect([ca, await modeOf(file("ann.key"))]).toEqual([
    await c.admin("auth", "export", "--type", "tls-host"),
    0o600,
  ]);
  const to = (database: string) =>
    new pg.Client({
      host: "localhost",
      port: c.port,
      user: "postgres",
      database,
      ssl: { cert, key, ca },
    });
  const client = to("postgres");
  await client.connect();
  await client.end();
  await expect(to("template1").connect()).rejects.toThrow(/access denied/);

  await c.admin("auth", "sign", "--user", "ann", "--out", file("ann.identity"));
  expect(await outputOf(runCli(["db", "ls", "--identity", file("ann.identity")]))).toMatch(/main/);
  expect((await c.run(["auth", "sign", "--user", "ann", "--out", c.configFile])).stderr).toMatch(
    /already exists/,
  );
  expect((await c.run(["auth", "sign", "--format", "db", "--out", file("x")])).status).toBe(2);
});

test("SIGHUP takes a good config and leaves a bad one; listings show health", async () => {
  const api = await c.apiAs("ann");
  const health = async () =>
    (await api.request("GET", "/v1/databases")).databases.map(
      ({ name, health }) => `${name} ${health.status}`,
    );
  await c.configure({
    db_service: {
      databases: [
        { name: "misnamed", uri: `127.0.0.1:${c.postgres.port}`, tls: { server_name: "other" } },
      ],
    },
  });
  c.server.child.kill("SIGHUP");
  await expect.poll(health).toEqual(["main healthy", "misnamed unhealthy"]);
  await c.event({ event: "config.reload", resources: ["db/misnamed"] });
  c.expectLogError(/old config stays in force/);
  await c.configure("db_servise: {}");
  c.server.child.kill("SIGHUP");
  await c.server.waitFor(/db_servise: unknown field/);
  expect(await health()).toHaveLength(2);
  await c.configure({});
});

test("rotating the databases' CAs breaks no session, old or new", async () => {
  const rotate = (phase: string) =>
    Promise.all(
      ["db", "db-client"].map((type) =>
        c.api.request("POST", `/v1/authorities/${type}/rotation`, { body: { phase } }),
      ),
    );
  const session = await c.connect("ann");
  const before = await c.admin("auth", "export", "--type", "db-client");
  expect(await c.admin("auth", "rotate", "--type", "user", "--manual", "--phase", "init")).toMatch(
    /user CA is in phase init/,
  );
  await rotate("init");
  await connects();
  await rotate("update_clients");
  await expect(connects()).rejects.toThrow();
  await rotate("update_servers");
  expect((await session.query("SELECT 1")).rowCount).toBe(1);
  await session.end();
  await c.postgres.restart({ tls: await signDatabase("server") });
  await connects();
  await rotate("standby");
  await connects();
  expect(await c.admin("auth", "export", "--type", "db-client")).not.toBe(before);
});

test("SIGTERM lets a running statement finish, and says that the server is not ready", async () => {
  const blocker = await c.postgres.connect();
  await blocker.query("SELECT pg_advisory_lock(1)");
  const result = (await c.connect("ann")).query("SELECT pg_advisory_lock(1)");
  await c.event({ db_query: "SELECT pg_advisory_lock(1)" });
  const stopped = c.server.stop();
  await expect.poll(async () => (await fetch(`http://${c.proxy}/readyz`)).status).toBe(503);
  expect((await fetch(`http://${c.proxy}/healthz`)).status).toBe(200);
  await blocker.end();
  expect((await result).rowCount).toBe(1);
  expect((await stopped).status).toBe(0);
  expect(await readdir(c.dataDir)).not.toContain("admin.identity");
  await c.start();
});

test("a backup brings back users, passwords and CAs: in a new folder, and over later changes", async () => {
  const connection = await c.connectionFor("ann");
  await c.admin("backup", file("backup.json"));
  expect(await modeOf(file("backup.json"))).toBe(0o600);
  await writeFile(
    file("cut.json"),
    (await readFile(file("backup.json"), "utf8")).replace("auditor", "editor"),
  );
  const restore = (name: string, ...flags: string[]) => c.run(["restore", file(name), ...flags]);
  expect((await restore("cut.json", "--data-dir", file("second"))).stderr).toMatch(
    /cut off or changed/,
  );
  expect((await restore("backup.json", "--force")).stderr).toMatch(/a server is running/);

  await outputOf(restore("backup.json", "--data-dir", file("second")));
  const second = startCli(["start", "--data-dir", file("second"), "--listen", "127.0.0.1:0"]);
  try {
    const port = Number((await second.waitFor(/"address":"127.0.0.1:(\d+)"/))[1]);
    const client = new pg.Client({ ...connection, port });
    await client.connect();
    await client.end();
    const { cas } = await readIdentityFile(adminIdentityPath(c.dataDir));
    const stranger = new TestApi({ address: { host: "127.0.0.1", port }, cas });
    await stranger.request("POST", "/v1/login", { body: { user: "bo", password: PASSWORD, csr } });
  } finally {
    await second.stop();
  }

  await c.api.request("DELETE", "/v1/users/ann");
  await c.kill();
  expect((await restore("backup.json")).stderr).toMatch(/--force/);
  expect((await restore("backup.json", "--force")).stderr).toMatch(/before-restore/);
  await c.start();
  await connects();
  await c.event({ event: "backup.restore" });
  await c.admin("audit", "verify");
});
