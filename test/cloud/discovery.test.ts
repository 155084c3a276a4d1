import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { VERSION } from "../../src/common/package.js";
import { startCli } from "../support/cli.js";
import type { Cluster } from "../support/cluster.js";
import { describeWith } from "../support/needs.js";
import { db } from "../support/resources.js";
import { Azure, LAB, machine, server, SHOP } from "./azure.js";
import { startProviders, xml, type Answer, type Call, type Providers } from "./providers.js";

let providers: Providers;
let cluster: Cluster;
let azure: Azure;
/** Answers ahead of the providers. */
let fault: (call: Call) => Answer | undefined;

const polls = () => cluster.log().split("polled the cloud providers").length - 1;
const databases = async () => (await cluster.api.request("GET", "/v1/resources/db")).resources;
const names = async () => (await databases()).map(({ metadata }) => metadata.name).sort();
const refusal = (status: number, code: string, headers = {}) => ({
  status,
  headers,
  body: { error: { code, message: "No." } },
});

async function afterPoll(action: () => unknown) {
  const before = polls();
  await action();
  await expect.poll(polls).toBeGreaterThan(before);
}

/** A reload starts a poll. */
async function poll(discovery_service?: object) {
  const proxy_service = { public_addr: cluster.proxy };
  const config = { cloud: providers.cloud, proxy_service, discovery_service };
  if (discovery_service) await cluster.configure(config);
  await afterPoll(() => cluster.server.child.kill("SIGHUP"));
}

beforeAll(async () => {
  providers = await startProviders();
  cluster = await providers.startCluster({});
  azure = new Azure(cluster.folder);
  providers.handlers.unshift(
    (call) => fault(call),
    (call) => azure.answer(call),
  );
});
beforeEach(() => {
  fault = () => undefined;
  providers.calls.length = 0;
});
afterAll(() => cluster?.stop().finally(() => providers.stop()));

describe("Azure's PostgreSQL servers", () => {
  const everything = { azure: [{ types: ["postgres"] }] };

  test("are chosen by subscription, group, region and tags, over every page", async () => {
    const tags = { env: "prod ", region: "forged", "teleport.dev/origin": "config-file" };
    azure.resources = [
      server("orders", { tags }),
      server("billing", { tags: { env: "production" }, location: "westeurope" }),
      server("untagged"),
      server("dev", { tags: { env: "dev" } }),
      server("far", { tags, location: "East US" }),
      server("web", { tags, group: "web" }),
      server("lab", { tags, subscription: LAB }),
    ];
    const place = { subscriptions: [SHOP], resource_groups: ["data", "absent"] };
    const matcher = {
      types: ["postgres"],
      ...place,
      regions: ["westeurope"],
      tags: { env: "prod*" },
    };
    await poll({ azure: [matcher] });
    expect(await names()).toEqual(["billing", "orders"]);
    const labels = {
      env: "prod",
      region: "westeurope",
      "resource-group": "data",
      "subscription-id": SHOP,
      "teleport.dev/origin": "cloud",
    };
    expect((await databases()).find(({ metadata }) => metadata.name === "orders")).toMatchObject({
      metadata: { labels },
      spec: { uri: "orders.invalid:5432", azure: { resource_id: azure.resources[0].id } },
    });
    expect(await cluster.events({ name: "orders" })).toMatchObject([
      { event: "db.create", user: "system/discovery", db_origin: "cloud", db_labels: labels },
    ]);
  });

  test("follow their tags and go when they are gone, at each interval", async () => {
    azure.resources = [server("orders"), server("billing"), server("lab", { subscription: LAB })];
    await poll({ ...everything, poll_interval: "1s" });
    azure.resources = [server("orders", { tags: { env: "old" } }), azure.resources[2]];
    await cluster.event({ event: "db.delete", name: "billing" });
    await poll(everything);
    expect(await databases()).toMatchObject([{}, { metadata: { labels: { env: "old" } } }]);

    const changes = () => cluster.events({ user: "system/discovery" });
    const before = await changes();
    await poll();
    expect(await changes()).toEqual(before);
  });

  test.each([
    ["a refusal", refusal(403, "AuthorizationFailed")],
    ["lasting throttling", refusal(429, "TooManyRequests", { "retry-after": "0" })],
    ["a page that is no JSON", { body: "<html></html>" }],
    ["a page that is no listing", { body: {} }],
    ["a link to another server", { body: { value: [], nextLink: "https://localhost:1/more" } }],
  ])("%s on a later page removes nothing", async (_, answer) => {
    fault = ({ url }) =>
      url.pathname.includes(LAB) && url.searchParams.has("$skiptoken") ? answer : undefined;
    await poll();
    expect(await names()).toEqual(["lab", "orders"]);
  });

  test("a listing that fails is recorded once, and does not hold up the others", async () => {
    fault = ({ url }) => (url.pathname === "/subscriptions" ? refusal(403, "No") : undefined);
    azure.resources.shift();
    await poll();
    expect(await names()).toEqual(["lab", "orders"]);
    fault = ({ url }) => (url.pathname.includes(LAB) ? refusal(403, "No") : undefined);
    await poll();
    expect(await names()).toEqual(["lab"]);
    fault = () => undefined;
    await poll();
    expect(await cluster.events({ listing: `postgres in /subscriptions/${LAB}` })).toMatchObject([
      { code: "PDS01W", error: "Azure answered 403 AuthorizationFailed: No." },
      { code: "PDS01I" },
    ]);
  });

  test("a throttled request is made again after Retry-After", async () => {
    const tries = () => providers.calls.filter(({ url }) => url.pathname === "/subscriptions");
    const throttled = refusal(429, "TooManyRequests", { "retry-after": "1" });
    fault = (call) => (call === tries()[0] ? throttled : undefined);
    azure.resources.push(server("late"));
    await poll();
    expect(await names()).toEqual(["lab", "late"]);
    expect(tries()[1].time - tries()[0].time).toBeGreaterThan(950);
  });

  test("what people wrote is left alone, and an export applied again changes nothing", async () => {
    const written = (name: string, uri: string) => db(name, {}, { uri });
    await cluster.create(await cluster.admin("get", "all"));
    await cluster.create(
      written("late", "late.invalid"),
      written("taken", "elsewhere.invalid"),
      written("by-hand", "known.invalid"),
    );
    const badName = { tags: { TeleportDatabaseName: "a/b" } };
    azure.resources.push(server("taken"), server("known"), server("odd", badName));
    await poll();
    const origins = (await databases()).map(({ metadata: { name, labels } }) => [
      name,
      labels["teleport.dev/origin"],
    ]);
    expect(Object.fromEntries(origins)).toEqual({
      "by-hand": "dynamic",
      lab: "cloud",
      late: "dynamic",
      taken: "dynamic",
      "taken-westeurope-data": "cloud",
    });
    expect(cluster.log()).toMatch(/odd\.invalid.*cannot be registered/);

    for (const name of ["by-hand", "late", "taken"]) {
      await cluster.api.request("DELETE", `/v1/resources/db/${name}`);
    }
    await poll();
    expect(await names()).toEqual(["known", "lab", "late", "taken-westeurope-data"]);
  });

  test("another discovery group keeps its databases", async () => {
    azure.resources = [];
    await poll({ ...everything, discovery_group: "other" });
    expect(await names()).toHaveLength(4);
    await poll(everything);
    expect(await names()).toEqual([]);
  });
});

describe("RDS", () => {
  const tagged = (Value: string) => ({ TagList: { Tag: { Key: "env", Value } } });
  const instance = (name: string, more = {}) => ({
    DBInstanceIdentifier: name,
    DBInstanceArn: `arn:aws:rds:eu-west-1:123456789012:db:${name}`,
    Engine: "postgres",
    Endpoint: { Address: `${name}.invalid`, Port: 5433 },
    ...tagged("prod"),
    ...more,
  });
  const instances = [
    instance("stock"),
    instance("shop-1", { DBClusterIdentifier: "shop" }),
    instance("maria", { Engine: "mariadb" }),
    instance("dev", tagged("dev")),
    instance("unfinished", { Endpoint: [] }),
    instance("users"),
  ];
  const DBCluster = {
    DBClusterIdentifier: "shop",
    Engine: "aurora-postgresql",
    Endpoint: "shop.invalid",
    ReaderEndpoint: "shop-ro.invalid",
    CustomEndpoints: { member: "reports.shop.invalid" },
    Port: 5432,
    DBClusterMembers: { DBClusterMember: [{ IsClusterWriter: true }, { IsClusterWriter: false }] },
    ...tagged("prod"),
  };
  const ALL = ["shop", "shop-custom-reports", "shop-reader", "stock", "users"];
  const error = (status: number, Code: string) => ({
    status,
    body: xml({ ErrorResponse: { Error: { Code, Message: Code } } }),
  });

  beforeAll(() => {
    providers.handlers.push(({ form }) => {
      const action = form.get("Action");
      const index = Number(form.get("Marker"));
      const Marker = index + 1 < instances.length ? index + 1 : [];
      const result =
        action === "DescribeDBClusters"
          ? { DBClusters: { DBCluster } }
          : { DBInstances: { DBInstance: instances[index] }, Marker };
      return { body: xml({ [`${action}Response`]: { [`${action}Result`]: result } }) };
    });
  });

  test("instances and the endpoints of clusters are found over every page, despite throttling", async () => {
    fault = () => (providers.calls.length === 3 ? error(400, "Throttling") : undefined);
    const assume_role_arn = "arn:aws:iam::123456789012:role/discovery";
    const matcher = { types: ["rds"], regions: ["eu-west-1"], tags: { env: "prod" } };
    await poll({ aws: [{ ...matcher, assume_role_arn }] });
    expect(await names()).toEqual(ALL);
    expect((await databases()).at(-1)).toMatchObject({
      metadata: { labels: { env: "prod", region: "eu-west-1", "account-id": "123456789012" } },
      spec: { uri: "users.invalid:5433", aws: { assume_role_arn, rds: { instance_id: "users" } } },
    });
    expect(providers.calls.at(-1).headers.authorization).toMatch(
      /ASIAASSUMED\/\d+\/eu-west-1\/rds/,
    );
  });

  test.each([error(403, "AccessDenied"), { body: "<html></html>" }])(
    "a failed listing removes nothing: $body",
    async (answer) => {
      fault = ({ form }) => (form.get("Action") === "DescribeDBClusters" ? answer : undefined);
      await poll();
      expect(await names()).toEqual(ALL);
    },
  );
});

describeWith("curl", "virtual machines", () => {
  const result = (vm_name: string, having = {}) =>
    cluster.event({ event: "installer.result", vm_name, ...having });
  const read = (name: string, file: string) => readFile(join(azure.rootOf(name), file), "utf8");
  const posts = (name: string) =>
    providers.calls.filter(({ url }) => url.pathname.endsWith(`/${name}/runCommand`));
  const withInstaller = (script_name: string) => ({
    azure: [{ types: ["vm"], install: { script_name } }],
  });

  test("a running Linux machine gets the default installer once, and its agent joins", async () => {
    const tags = { postern: "yes" };
    const vm = machine("app", { tags });
    const others = [machine("off", { tags }), machine("windows", { tags }, "Windows")];
    azure.resources = [vm, ...others, machine("untagged")];
    azure.stopped.add("off");
    const matcher = { types: ["vm"], tags, install: { package: "/srv/postern.tgz" } };
    await poll({ azure: [matcher, matcher] });
    expect(await result("app")).toMatchObject({
      success: true,
      exit_code: 0,
      region: "westeurope",
    });
    expect(await read("app", "calls")).toMatch(
      /^npm install .* \/srv\/postern.tgz\n.*systemctl enable --now postern-agent.service\n$/s,
    );
    expect((await readdir(azure.rootOf("app"))).join()).not.toContain("postern.");

    const unit = await read("app", "etc/systemd/system/postern-agent.service");
    const agent = startCli(/^ExecStart=\S+ (.*)$/m.exec(unit)[1].split(" "));
    const labels = { "azure-vm-id": vm.properties.vmId };
    await cluster.create(db("local", labels, { uri: cluster.proxy }));
    await cluster
      .event({ event: "agent.claim", db_service: "local", success: true })
      .finally(() => agent.stop());
    expect(await cluster.events({ event: "join_token.create" })).toMatchObject([
      { max_joins: 1, scope: { labels: { "azure-vm-id": [vm.properties.vmId] } } },
    ]);

    azure.stopped.clear();
    await afterPoll(() => cluster.restart());
    await result("off");
    expect(azure.runs).toEqual(["app", "off"]);
  });

  test("an installer of one's own is served with its variables, and its failure is recorded", async () => {
    azure.resources = [machine("own", { group: "it's $(odd)" })];
    await poll(withInstaller("my script"));
    await expect.poll(() => cluster.log()).toContain("installer/my script does not exist");

    const script = [
      "#!/bin/sh",
      'echo "{{ .PublicProxyAddr }} {{.Version}} {{ .Other }} $POSTERN_RESOURCE_GROUP"',
      'cat "$POSTERN_TOKEN_FILE" >&2',
      "exit 3",
    ].join("\r\n");
    await cluster.create({ kind: "installer", metadata: { name: "my script" }, spec: { script } });
    await poll();
    expect(await result("own")).toMatchObject({
      code: "PDS03W",
      exit_code: 3,
      stdout: `${cluster.proxy} ${VERSION} {{ .Other }} it's $(odd)`,
      stderr: "<redacted>",
    });
    await expect(cluster.api.request("GET", "/v1/webapi/scripts/none")).rejects.toThrow(
      "installer/none does not exist",
    );
  });

  test("it is sent again only where Azure is sure not to have run it", async () => {
    azure.resources = ["busy", "throttled", "unsure"].map((name) => machine(name));
    const answers = {
      busy: refusal(409, "Conflict"),
      throttled: refusal(429, "TooManyRequests", { "retry-after": "0" }),
      unsure: refusal(500, "InternalError"),
    };
    fault = (call) => Object.entries(answers).find(([name]) => posts(name)[0] === call)?.[1];
    await poll(withInstaller("installer"));
    const { token_name } = await result("busy", { delivery: "not_sent" });
    await cluster.event({ event: "join_token.delete", name: token_name });
    await result("unsure", { delivery: "unknown" });
    await result("throttled", { success: true });

    await poll();
    await result("busy", { success: true });
    expect(Object.keys(answers).map((name) => posts(name).length)).toEqual([2, 2, 1]);
    expect(azure.runs).toEqual(["app", "off", "own", "throttled", "busy"]);
  });
});
