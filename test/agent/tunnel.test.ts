import { afterAll, beforeAll, expect, test } from "vitest";
import { VERSION } from "../../src/common/package.js";
import { listAgents, startAgent, type Agent } from "../support/agent.js";
import { startCluster, type Cluster } from "../support/cluster.js";

let cluster: Cluster;
let agent: Agent;

beforeAll(async () => {
  cluster = await startCluster();
  await cluster.admin("rm", "db/main");
  await cluster.addUser("alice");
  agent = await startAgent(cluster, {
    databases: [{ name: "main", uri: `127.0.0.1:${cluster.postgres.port}` }],
  });
});
afterAll(async () => {
  await agent?.stop();
  await cluster?.stop();
});

test("carries a session", async () => {
  const client = await cluster.connect("alice");
  expect((await client.query("select 1 as one")).rows).toEqual([{ one: 1 }]);
  await client.end();
  await cluster.event({ event: "db.session.end" });
  expect(await listAgents(cluster)).toMatchObject([
    { version: VERSION, status: "online", databases: ["main"] },
  ]);
});
