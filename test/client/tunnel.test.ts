import { once } from "node:events";
import { readFile, stat, writeFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { dirname, join } from "node:path";
import pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { encodeCancel } from "../../src/wire/startup.js";
import { inTerminal, runCli, runProgram, startCli, type Running } from "../support/cli.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import type { Person } from "../support/person.js";
import { programPath } from "../support/programs.js";
import { psql, recordOf, running, through, valueOf } from "../support/queries.js";
import { ANYTHING } from "../support/resources.js";
import { freePort } from "../support/server-process.js";

const HAS_IPV6 = Object.values(networkInterfaces())
  .flat()
  .some((each) => each?.address === "::1");
const IS_LINUX = process.platform === "linux";
const MIB = 1024 * 1024;

let cluster: InProcess;
let alice: Person;
let tunnel: Running & { port: number };

beforeAll(async () => {
  cluster = await startInProcess();
  await cluster.addUser("alice");
  await cluster.postgres.sql("CREATE ROLE reader LOGIN");
  alice = await (await cluster.person("alice")).login();
  tunnel = await alice.tunnel("main", "--db-name", "postgres");
});
afterAll(async () => {
  expect((await tunnel.stop("SIGINT")).status).toBe(0);
  await cluster.stop();
});

async function ownTunnel(person: Person, ...flags: string[]) {
  const started = await person.tunnel("main", ...flags);
  onTestFinished(async () => void (await started.stop()));
  return started;
}

async function open(to = tunnel): Promise<pg.Client> {
  const client = new pg.Client(through(to)).on("error", () => {});
  await client.connect();
  onTestFinished(() => void client.connection.stream.destroy());
  return client;
}

describe("the port", () => {
  it.runIf(HAS_IPV6).each(["127.0.0.1", "::1", "::ffff:127.0.0.1"])(
    "answers on %s",
    async (host) => {
      expect(await valueOf(through(tunnel, { host }), "SELECT 1")).toBe(1);
    },
  );

  it.runIf(HAS_IPV6).each(["127.0.0.1", "::1"])(
    "is refused if another program has it on %s",
    async (host) => {
      const port = await freePort();
      const squatter = createServer().listen(port, host);
      await once(squatter, "listening");
      const outcome = await alice.run(["proxy", "db", "main", "--tunnel", "--port", String(port)]);
      squatter.close();
      expect(outcome).toMatchObject({
        status: 1,
        stderr: expect.stringContaining(`port ${port} is in use`),
      });
    },
  );

  it("serves 20 connections at once, to several databases, on one certificate", async () => {
    const before = await cluster.events({ event: "cert.create" });
    const names = Array.from({ length: 20 }, (_, index) => (index % 2 ? "postgres" : "template1"));
    const answers = names.map((database) =>
      valueOf(through(tunnel, { database }), "SELECT current_database()"),
    );
    expect(await Promise.all(answers)).toEqual(names);
    expect(before).not.toEqual([]);
    expect(await cluster.events({ event: "cert.create" })).toEqual(before);
  });

  it("answers what is not PostgreSQL with an error, and goes on", async () => {
    const socket = connect(tunnel.port, "127.0.0.1").end("GET / HTTP/1.1\r\n\r\n");
    expect(String(Buffer.concat(await socket.toArray()))).toContain("FATAL");
    expect(await valueOf(through(tunnel), "SELECT 1")).toBe(1);
  });

  it("holds to the account that --db-user names", async () => {
    const pinned = await ownTunnel(alice, "--db-user", "reader");
    expect(await valueOf(through(pinned, { user: "reader" }), "SELECT current_user")).toBe(
      "reader",
    );
    await expect(valueOf(through(pinned), "SELECT 1")).rejects.toMatchObject({ code: "28000" });
  });
});

describe("a login that ends", () => {
  it("has clients told to log in, and after a login the same tunnel works", async () => {
    await cluster.addUser("bob");
    const bob = await (await cluster.person("bob")).login();
    const his = await ownTunnel(bob);
    const attempt = () => valueOf(through(his), "SELECT 1").catch((error) => error);
    const toldToLogIn = (message: RegExp) => ({
      code: "28000",
      message: expect.stringMatching(message),
      hint: expect.stringContaining("postern login"),
    });

    await bob.login("--ttl", "2s");
    await expect.poll(attempt, { interval: 200 }).toMatchObject(toldToLogIn(/expired/));
    await bob.login();
    expect(await attempt()).toBe(1);

    await bob.cli("logout");
    expect(await attempt()).toMatchObject(toldToLogIn(/not logged in/));
    await bob.login();
    expect(await attempt()).toBe(1);
  });

  it("is followed in an identity file too", async () => {
    const file = join(cluster.folder, "ci.pem");
    const sign = (user: string) =>
      cluster.admin("auth", "sign", "--user", user, "--out", file, "--overwrite");
    await sign("alice");
    const started = startCli([
      "proxy",
      "db",
      "main",
      "--tunnel",
      "--identity",
      file,
      "--proxy",
      cluster.proxy,
    ]);
    onTestFinished(async () => void (await started.stop()));
    const port = Number((await started.waitFor(/127\.0\.0\.1:(\d+)\D/))[1]);
    await valueOf(through({ port }), "SELECT 'first file'");

    await cluster.addUser("robot");
    await sign("robot");
    await valueOf(through({ port }), "SELECT 'second file'");
    expect((await recordOf(cluster, "SELECT 'first file'")).user).toBe("alice");
    expect((await recordOf(cluster, "SELECT 'second file'")).user).toBe("robot");

    await writeFile(file, (await readFile(file, "utf8")).replace("identity v1", "identity v2"));
    expect((await runCli(["db", "ls", "-i", file])).stderr).toContain("format version 2");
  });
});

describe("a running statement", () => {
  it("is cancelled through the tunnel, by a client that does not wait for the answer", async () => {
    const client = await open();
    const sql = "SELECT pg_sleep(600), 'cancel'";
    const outcome = client.query(sql).catch((error) => error.code);
    await expect.poll(() => running(cluster, sql)).toBe(1);

    const key = Buffer.alloc(8);
    key.writeInt32BE(client.processID);
    key.writeInt32BE(client.secretKey, 4);
    const socket = connect(tunnel.port, "127.0.0.1").end(encodeCancel(key), () => socket.destroy());
    expect(await outcome).toBe("57014");
    expect((await client.query("SELECT 1 AS one")).rows).toEqual([{ one: 1 }]);
  });

  it("ends when its client vanishes", async () => {
    const client = await open();
    const sql = "SELECT pg_sleep(600), 'vanish'";
    client.query(sql).catch(() => {});
    await expect.poll(() => running(cluster, sql)).toBe(1);
    client.connection.stream.destroy();
    await expect.poll(() => running(cluster, sql)).toBe(0);
  });

  it("is not idle time, and the client is told when the session does idle out", async () => {
    await cluster.addUser("hasty", { allow: ANYTHING, options: { client_idle_timeout: "1s" } });
    const client = await open(await ownTunnel(await (await cluster.person("hasty")).login()));
    expect((await client.query("SELECT pg_sleep(2.2)")).rowCount).toBe(1);
    expect((await once(client, "error"))[0]).toMatchObject({ code: "57P05" });
  });
});

describe.runIf(IS_LINUX)("backpressure", () => {
  const peakMemory = async () =>
    Number(/VmHWM:\s+(\d+)/.exec(await readFile(`/proc/${tunnel.child.pid}/status`, "utf8"))?.[1]) *
    1024;
  const waitsFor = async (sql: string) => {
    const rows = await cluster.postgres.sql("SELECT query, wait_event FROM pg_stat_activity");
    return rows.find(({ query }) => query === sql)?.wait_event;
  };

  /** Resolves once `progress` has moved and then stood still over several polls. */
  async function stalled(progress: () => number | Promise<number>): Promise<number> {
    const seen: number[] = [];
    await expect
      .poll(
        async () =>
          seen.push(await progress()) > 8 && seen.at(-1) > 0 && seen.at(-1) === seen.at(-8),
      )
      .toBe(true);
    return seen.at(-1);
  }

  it("holds the database back for a client that does not read", async () => {
    await cluster.postgres.sql("CREATE SEQUENCE megabytes");
    const client = await open();
    const before = await peakMemory();
    const sql = `SELECT nextval('megabytes'), repeat('x', ${MIB}) FROM generate_series(1, 1000)`;
    client.connection.stream.pause();
    client.query(sql).catch(() => {});

    await expect.poll(() => waitsFor(sql)).toBe("ClientWrite");
    const sent = await stalled(async () =>
      Number((await cluster.postgres.sql("TABLE megabytes"))[0].last_value),
    );
    expect(sent).toBeLessThan(200);
    expect((await peakMemory()) - before).toBeLessThan(100 * MIB);
  });

  it("holds the client back for a database that does not read", async () => {
    await cluster.postgres.sql(`
      CREATE TABLE slow (line text);
      CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(600); END';
      CREATE TRIGGER nap BEFORE INSERT ON slow FOR EACH ROW EXECUTE FUNCTION nap()`);
    const copy = (await open()).query(copyFrom("COPY slow FROM STDIN")).on("error", () => {});
    const line = `${"x".repeat(MIB)}\n`;
    let sent = 0;
    const send = () => ++sent < 1000 && copy.write(line, (error) => error || send());
    send();
    expect(await stalled(() => sent)).toBeLessThan(200);
    await cluster.postgres.sql(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
    );
  });
});

// Only root can start a process as someone else.
describeWith(["psql", "setpriv"], "another user of the computer", () => {
  const asNobody = (port: number) =>
    runProgram(
      programPath("setpriv"),
      [
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        programPath("psql"),
        "-Atc",
        "SELECT 1",
        `postgresql://postgres@127.0.0.1:${port}/postgres`,
      ],
      { cwd: "/" },
    );

  it.runIf(process.getuid?.() === 0)("is refused, unless the owner shares the tunnel", async () => {
    expect((await asNobody(tunnel.port)).stderr).toContain("belongs to another user");
    await tunnel.waitFor(/refused: this tunnel belongs to another user/);

    const shared = await ownTunnel(alice, "--allow-other-users");
    await shared.waitFor(/every user of this computer/);
    expect((await asNobody(shared.port)).stdout).toBe("1\n");
  });
});

describeWith(["psql", "script"], "db connect", () => {
  it("lives through Ctrl-C, which cancels the statement, and leaves no socket behind", async () => {
    const PATH = `${dirname(programPath("psql"))}:${process.env.PATH}`;
    const session = inTerminal(["db", "connect", "main", "-u", "postgres"], {
      env: { ...alice.env, PATH },
    });
    await session.waitFor(/postgres=# /);
    session.type("\\echo socket :HOST end\r");
    const [, folder] = await session.waitFor(/socket (\/\S+) end/);
    expect((await stat(folder)).mode & 0o777).toBe(0o700);

    const sql = "SELECT pg_sleep(600), 'interrupt';";
    session.type(`${sql}\r`);
    await expect.poll(() => running(cluster, sql)).toBe(1);
    session.type("\x03");
    await session.waitFor(/canceling statement due to user request[^]*postgres=# /);
    session.type("\\c template1\r");
    await session.waitFor(/template1=# /);
    session.type("\\q\r");

    expect((await session.finished).status).toBe(0);
    await expect(stat(folder)).rejects.toThrow("ENOENT");
    expect((await recordOf(cluster, sql)).result).toMatchObject({ sqlstate: "57014" });
  });

  it("declines encryption in a way that psql falls back from, or reports", async () => {
    const url = `postgresql://postgres@localhost:${tunnel.port}/postgres`;
    expect((await psql([`${url}?sslmode=prefer`, "-c", "SELECT 1"])).stdout).toBe("1\n");
    expect((await psql([`${url}?sslmode=require`, "-c", "SELECT 1"])).stderr).toContain(
      "does not support SSL",
    );
  });
});
