import { X509Certificate } from "node:crypto";
import { mkdtemp, readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { joinCluster } from "../../src/agent/join.js";
import type { CreatedToken } from "../../src/contract/agents.js";
import { readIdentityFile } from "../../src/pki/identity-file.js";
import { addToken, Agent, listAgents, startAgent, type AgentOptions } from "../support/agent.js";
import { TestApi } from "../support/api.js";
import { startCluster, type Cluster } from "../support/cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { READY } from "../support/logs.js";
import { db } from "../support/resources.js";

let cluster: Cluster;
let agents: Agent[] = [];

const start = async (options: AgentOptions) => {
  agents.push(await startAgent(cluster, options));
  return agents.at(-1);
};
const joinWith = ({ token, ca_pin }: Pick<CreatedToken, "token" | "ca_pin">) =>
  joinCluster(
    cluster.api.endpoint.address,
    { token, caPin: ca_pin, name: "probe" },
    new AbortController().signal,
  );
const labelsOf = async (name: string) =>
  JSON.parse(await cluster.admin("get", `db/${name}`, "--format", "json"))[0].metadata.labels;

beforeAll(async () => {
  cluster = await startCluster({ postgres: false });
});
afterEach(async () => {
  await Promise.all(agents.map((each) => each.stop()));
  agents = [];
  for (const { id } of await listAgents(cluster))
    await cluster.api.request("DELETE", `/v1/agents/${id}`);
});
afterAll(() => cluster?.stop());

test("a token is shown once, listed by its ID, and works until it is removed", async () => {
  const limits = ["--addresses", "*.example.com:5432", "--labels", "env=dev,env=qa,team=*"];
  const made: CreatedToken = JSON.parse(
    await cluster.admin(
      "tokens",
      "add",
      "--type",
      "db",
      "--ttl",
      "1h",
      ...limits,
      "--format",
      "json",
    ),
  );
  expect(Math.round((Date.parse(made.expires) - Date.now()) / 600_000)).toBe(6);
  const listing = await cluster.admin("tokens", "ls");
  expect(listing).toMatch(new RegExp(`${made.id} .* \\*.example.com:5432; env=dev\\|qa,team=\\*`));
  await joinWith(made);
  await cluster.admin("tokens", "rm", made.token);
  await expect(joinWith(made)).rejects.toMatchObject({ code: "access_denied" });

  await cluster.event({ event: "join_token.create", name: made.id, scope: made.scope });
  await cluster.event({ event: "instance.join", code: "TJ002I", token_name: made.id });
  await cluster.event({ event: "join_token.delete", name: made.id });
  await cluster.event({ event: "instance.join", code: "TJ002E", node_name: "probe" });
  expectAbsent(
    made.token,
    [await cluster.events(), made.id],
    [listing, made.id],
    [cluster.log(), READY],
  );
});

test("a token ends with its time or its joins, and goes only to the pinned CA", async () => {
  const add = (body: object) =>
    cluster.api.request<CreatedToken>("POST", "/v1/tokens", { body: { type: "db", ...body } });
  const brief = await add({ ttl: "1s" });
  const twice = await add({ max_joins: 2 });
  const wrongPin = joinWith({ ...twice, ca_pin: `sha256:${"0".repeat(64)}` });
  await expect(wrongPin).rejects.toThrow("does not match the CA pin");
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => joinWith(twice)));
  expect(outcomes.map(({ status }) => status).sort()).toEqual([
    "fulfilled",
    "fulfilled",
    "rejected",
  ]);
  await expect.poll(() => cluster.api.request("GET", "/v1/tokens")).toEqual({ tokens: [] });
  await expect(joinWith(brief)).rejects.toThrow("expired");
  for (const scope of [
    { addresses: ["postgres://db"] },
    { labels: { "*": ["*"] } },
    { labels: { a: ["^($"] } },
  ]) {
    await expect(add({ scope })).rejects.toMatchObject({ code: "invalid_input" });
  }
});

test("tokens and agents need their rules, and an agent's certificate opens no API", async () => {
  await cluster.addUser("alice");
  const alice = await cluster.apiAs("alice");
  for (const [method, path, body] of [
    ["POST", "/v1/tokens", { type: "db" }],
    ["GET", "/v1/tokens"],
    ["DELETE", "/v1/tokens/x"],
    ["GET", "/v1/agents"],
    ["DELETE", "/v1/agents/x"],
  ] as const) {
    await expect(alice.request(method, path, { body })).rejects.toMatchObject({
      code: "access_denied",
    });
  }
  const identity = await joinWith(await addToken(cluster));
  const asAgent = new TestApi({ ...identity, address: cluster.api.endpoint.address });
  await expect(asAgent.request("GET", "/v1/agents")).rejects.toMatchObject({
    code: "not_authenticated",
  });
});

test("it joins from its config file and a token file, and stops when it is removed", async () => {
  const { token, ca_pin } = await addToken(cluster);
  const folder = await mkdtemp(join(cluster.folder, "agent-"));
  const agent = new Agent(folder);
  agents.push(agent);
  const postern = { proxy_server: cluster.proxy, ca_pin, auth_token: "./token", nodename: "depot" };
  await agent.configure({ config: { postern, auth_service: { enabled: "no" } } });
  await writeFile(join(folder, "token"), "not the token");
  expect(await agent.launch().finished).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("token is unknown"),
  });
  await writeFile(join(folder, "token"), `\ufeff${token}\r\n`);
  await agent.start();
  expect(await readdir(agent.dataDir)).toEqual(["agent.identity"]);
  expect((await stat(join(agent.dataDir, "agent.identity"))).mode & 0o777).toBe(0o600);

  const { id } = agent;
  await cluster.api.request("DELETE", "/v1/agents/depot");
  expect(await agent.process.finished).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("has been removed"),
  });
  await cluster.event({ event: "agent.delete", host_id: id, node_name: "depot" });
  await agent.start();
  expect(agent.id).not.toBe(id);
});

test("it claims only what its token allows, and follows its labels' commands and SIGHUP", async () => {
  const state = join(cluster.folder, "state");
  await writeFile(state, "primary\n");
  const dynamic_labels = [{ name: "state", command: ["cat", state], period: "1s" }];
  const orders = {
    name: "orders",
    uri: "127.0.0.1:1",
    static_labels: { env: "dev" },
    dynamic_labels,
  };
  const agent = await start({
    scope: { labels: { env: ["dev"], state: ["*"] } },
    databases: [orders, { ...orders, name: "payroll", static_labels: { env: "prod" } }],
  });
  const reason = `the agent's token needs the label "env" to be "dev"`;
  expect(await listAgents(cluster)).toMatchObject([
    { databases: ["orders"], refused: [{ database: "payroll", reason }] },
  ]);
  await agent.process.waitFor(/"database":"payroll".*refuses/);
  await cluster.event({
    event: "agent.claim",
    code: "PAG03W",
    db_service: "payroll",
    error: reason,
  });

  await writeFile(state, "standby\n");
  await cluster.event({ event: "agent.claim", db_labels: { env: "dev", state: "standby" } });
  expect(await labelsOf("orders")).toMatchObject({ state: "standby" });
  const replacing = cluster.create(db("orders", {}, { uri: "127.0.0.1:2" }));
  await expect(replacing).rejects.toThrow("an agent's config file");

  await agent.reload({ databases: [{ ...orders, name: "sales" }] });
  await expect
    .poll(() => listAgents(cluster))
    .toMatchObject([{ databases: ["sales"], refused: [] }]);
});

test("a database is not free for the taking while its agent and the server are away", async () => {
  const orders = { name: "orders", uri: "127.0.0.1:1", static_labels: { env: "prod" } };
  const owner = await start({ databases: [orders] });
  await owner.kill();
  await cluster.restart();
  const dev = { static_labels: { env: "dev" } };
  await start({
    databases: [
      { ...orders, ...dev },
      { name: "alias", uri: "localhost:1", ...dev },
    ],
  });
  expect(await listAgents(cluster)).toMatchObject([
    { status: "offline", databases: ["orders"] },
    { status: "online", databases: [], refused: [{ database: "orders" }, { database: "alias" }] },
  ]);
  expect(await labelsOf("orders")).toMatchObject({ env: "prod" });
});

test("it keeps its identity across a rotation of the host CA", async () => {
  const agent = await start({});
  const path = join(agent.dataDir, "agent.identity");
  const before = await readIdentityFile(path);
  for (const phase of ["init", "update_clients", "update_servers", "standby"]) {
    await cluster.api.request("POST", "/v1/authorities/host/rotation", { body: { phase } });
    await cluster.refresh();
  }
  await agent.kill();
  const { cert, cas } = await readIdentityFile(path);
  const authority = new X509Certificate(await readFile(cluster.caFile));
  expect(cas).toHaveLength(1);
  expect(cas).not.toEqual(before.cas);
  expect(new X509Certificate(cert).verify(authority.publicKey)).toBe(true);
  await agent.start();
  expect(await listAgents(cluster)).toMatchObject([{ id: agent.id, status: "online" }]);
  await cluster.event({ event: "cert.create", cert_type: "agent", hosts: [agent.id] });
});
