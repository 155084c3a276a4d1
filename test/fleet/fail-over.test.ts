import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import { listAgents, startAgent, type Agent } from "../support/agent.js";
import { Running } from "../support/cli.js";
import { startHaproxy } from "../support/haproxy.js";
import { describeWith } from "../support/needs.js";
import { programPath } from "../support/programs.js";
import { freePort } from "../support/server-process.js";
import { startServers, type Servers } from "../support/servers.js";

const RECOVERY_TIME = 5000;
// Each statement leaves its own text in the database, which makes that the record of what ran.
const SCRIPT = "\\set n random(1, 1000000000000)\nINSERT INTO ran VALUES (:n, current_query());\n";

describeWith(["haproxy", "pgbench"], "two servers behind HAProxy, with two agents", () => {
  let servers: Servers, haproxy: Running, port: number;
  let agents: Agent[] = [];
  const loads: Running[] = [];

  beforeAll(async () => {
    [servers, port] = await Promise.all([
      startServers(2, { config: { proxy_service: { proxy_protocol: true } } }),
      freePort(),
    ]);
    const [first, second] = servers.all;
    haproxy = await startHaproxy(first.folder, port, [first.port, second.port]);
    await first.api.request("DELETE", "/v1/resources/db/main");
    await first.postgres.sql("CREATE TABLE ran (n bigint, query text)");
    await first.addUser("ann");
    const uri = `127.0.0.1:${first.postgres.port}`;
    const options = {
      proxy: `127.0.0.1:${port}`,
      databases: [{ name: "main", protocol: "postgres", uri }],
    };
    agents = await Promise.all(
      ["one", "two"].map((name) => startAgent(first, { ...options, name })),
    );
  });

  afterAll(async () => {
    await Promise.all([...loads, haproxy].map((each) => each?.stop()));
    await Promise.all(agents.map((agent) => agent.stop())).finally(() => servers.stop());
  });

  test("with one of each killed under load, new connections work and no statement is missing from the log", async () => {
    const [victim, survivor] = servers.all;
    const { postgres } = victim;
    for (const server of servers.all) {
      const statuses = async () => (await listAgents(server)).map(({ status }) => status);
      await expect.poll(statuses).toEqual(["online", "online"]);
    }
    const script = join(victim.folder, "insert.sql");
    await writeFile(script, SCRIPT);
    const env = { ...(await victim.libpqEnvironment("ann")), PGPORT: String(port) };
    const connection = { ...(await victim.connectionFor("ann")), port };
    const count = async () => (await postgres.sql("SELECT count(*)::int AS n FROM ran"))[0].n;
    const loadUntilItRuns = async () => {
      const before = await count();
      const args = ["-n", "-f", script, "-c", "8", "-R", "400", "-T", "100"];
      loads.push(new Running(programPath("pgbench"), args, { env }));
      await expect.poll(count).toBeGreaterThan(Number(before) + 400);
    };

    await loadUntilItRuns();
    for (const server of servers.all) await server.event({ event: "db.session.query" });
    const killedAt = performance.now();
    await Promise.all([victim.kill(), agents[0].kill()]);
    // Several in a row, since the balancer and the agents are both taken in turn.
    const connectFourTimes = async () => {
      for (let made = 0; made < 4; made++) {
        const client = new pg.Client(connection).on("error", () => undefined);
        await client.connect();
        await client.query("SELECT 1");
        await client.end();
      }
      return true;
    };
    await expect.poll(connectFourTimes).toBe(true);
    expect(performance.now() - killedAt).toBeLessThan(RECOVERY_TIME);
    await loadUntilItRuns();
    await Promise.all(loads.map((each) => each.stop()));

    // What the killed server had written and not yet shipped goes when it is back.
    await victim.start();
    const ran = await postgres.sql<{ query: string }>("SELECT query FROM ran");
    const missing = async () => {
      const left = new Set(ran.map(({ query }) => query));
      const query = { type: "db.session.query" };
      for await (const event of survivor.api.lines("GET /v1/audit/export", query)) {
        left.delete(event.db_query);
      }
      return [...left];
    };
    expect(new Set(ran.map(({ query }) => query)).size).toBeGreaterThan(800);
    await expect.poll(missing).toEqual([]);
    expect(await survivor.admin("audit", "verify")).toMatch(/intact.* in 3 files/);
  });
});
