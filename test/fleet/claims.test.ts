import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { pauseAfter } from "../../src/common/back-off.js";
import { loadAgentConfig } from "../../src/agent/config.js";
import { ServedDatabases } from "../../src/agent/served-databases.js";
import { DAY } from "../../src/common/duration.js";
import { createLogger } from "../../src/common/logger.js";
import type { Selector } from "../../src/contract/agent-link.js";
import type { TokenScope } from "../../src/contract/agents.js";
import { assign } from "../../src/fleet/assignment.js";
import { agentIdIn, isDueForRenewal, issueCertificate } from "../../src/fleet/certificates.js";
import { laterReports } from "../../src/fleet/later-reports.js";
import type { Link } from "../../src/fleet/link.js";
import { readOffers, withOffers } from "../../src/fleet/offers.js";
import { AgentRecords, type AgentRecord } from "../../src/fleet/records.js";
import { Routes } from "../../src/fleet/routes.js";
import { Authorities } from "../../src/identity/authorities.js";
import { createAuthority } from "../../src/pki/x509.js";
import type { Database } from "../../src/resources/kinds.js";
import { originOf, withOrigin } from "../../src/resources/origin.js";
import { checkResource } from "../../src/resources/parse.js";
import { unavailable } from "../../src/store/postgres/database.js";
import { Registry } from "../../src/store/registry.js";
import { openSqliteStore } from "../../src/store/sqlite.js";
import type { Store, StoreListener } from "../../src/store/store.js";
import { scratchFolder } from "../support/scratch.js";

const CA = (await createAuthority("example", "A provider's CA")).cert;
const AZURE = "a.postgres.database.azure.com";
let clock = 0;

const offer = (
  name: string,
  uri: string,
  labels: Record<string, string> = {},
  spec: object = {},
) => ({
  name,
  labels,
  dynamic: "state" in labels ? ["state"] : [],
  spec: { uri, ...spec },
});
type Offer = ReturnType<typeof offer>;
const resource = ({ name, labels, spec }: Offer) =>
  checkResource({ kind: "db", metadata: { name, labels }, spec }) as Database;
const reporting = (agent: AgentRecord, databases: Offer[], selectors: Selector[] = []) =>
  withOffers(agent, readOffers({ version: "1", databases, selectors }, agent.scope), ++clock);
const agent = (id: string, databases: Offer[], scope: TokenScope = {}, selectors?: Selector[]) =>
  reporting({ id, scope, claims: [] } as unknown as AgentRecord, databases, selectors);
/** For each database, the agents that serve it. */
const served = (agents: AgentRecord[], registered: Database[] = []) =>
  Object.fromEntries(
    [...assign(registered, agents).routes].map(([name, { carriers }]) => [
      name,
      carriers.map((each) => each.agent.id).join(""),
    ]),
  );

afterEach(() => void vi.useRealTimers());

const fixed = { addresses: ["*.dev.example:5432", "[::1]"], labels: { env: ["dev", "qa"] } };
const dev = { env: "dev" };
test.each<[TokenScope, Offer, RegExp | undefined]>([
  [fixed, offer("a", "A.dev.example", dev), undefined],
  [fixed, offer("a", "[::1]:6000", { env: "qa" }), undefined],
  [fixed, offer("a", "a.dev.example:5433", dev), /the address/],
  [fixed, offer("a", "a.prod.example", dev), /the address/],
  [
    fixed,
    offer("a", "a.dev.example", dev, { tls: { server_name: "a.prod.example" } }),
    /server name/,
  ],
  [fixed, offer("a", "a.dev.example", { env: "prod" }), /needs the label "env"/],
  [fixed, offer("a", "a.dev.example"), /needs the label "env"/],
  [fixed, offer("a", "a.dev.example", { ...dev, team: "hr" }), /not allow the label "team"/],
  [{}, offer("a", "a", {}, { tls: { ca_cert: CA } }), /--allow-ca/],
  [{}, offer("a", "a", {}, { tls: { trust_system_cert_pool: true } }), /--allow-ca/],
  [{}, offer("a", "a", {}, { gcp: { project_id: "p", instance_id: "i" } }), /--allow-ca/],
  [{}, offer("a", "a.example", {}, { azure: { name: "a" } }), /--allow-ca/],
  [{}, offer("a", AZURE, {}, { tls: { server_name: "a.example" } }), /--allow-ca/],
  [{}, offer("a", "a.example", {}, { aws: { region: "eu-west-1" } }), /--allow-ca/],
  [{}, offer("a", AZURE), undefined],
  [{}, offer("a", "a.c1.eu-west-1.rds.amazonaws.com"), undefined],
  [
    {},
    offer("a", "10.0.0.4", {}, { azure: { name: "a" }, tls: { server_name: AZURE } }),
    undefined,
  ],
  [{ allow_ca: true }, offer("a", "a", {}, { tls: { ca_cert: CA } }), undefined],
  [{ allow_ca: true }, offer("a", "a", {}, { tls: { mode: "insecure" } }), /--allow-insecure/],
  [{}, offer("a", "a", {}, { tls: { mode: "verify-ca" } }), /--allow-insecure/],
  [{ allow_insecure: true }, offer("a", "a", {}, { tls: { mode: "insecure" } }), undefined],
  [{}, offer("a", "a", {}, { credentials: { x: { password_env: "HOME" } } }), /config file/],
  [{ allow_ca: true }, offer("a", "a", {}, { tls: { ca_cert_file: "ca.pem" } }), /config file/],
])("a token's limits, case %#", (scope, database, reason) => {
  const { claims, refused } = agent("A", [database], scope);
  expect(claims).toHaveLength(reason ? 0 : 1);
  expect(refused).toEqual(reason ? [{ database: "a", reason: expect.stringMatching(reason) }] : []);
});

test("a name is shared only by agents that say the same of it", () => {
  const first = agent("A", [offer("a", "db", { env: "prod", state: "up" })]);
  const twin = agent("B", [offer("a", "db", { env: "prod", state: "down" })]);
  const rivals = [
    agent("C", [offer("a", "db", { env: "dev", state: "up" })]),
    agent("D", [offer("a", "other", { env: "prod", state: "up" })]),
    agent("E", [
      offer("a", "db", { env: "prod", state: "up" }, { admin_user: { name: "postgres" } }),
    ]),
  ];
  expect(served([...rivals, twin, first])).toEqual({ a: "AB" });
  expect(served([...rivals, reporting(first, [offer("a", "moved")])])).toEqual({ a: "A" });
  expect(served([first], [resource(offer("a", "elsewhere"))])).toEqual({});
});

test.each([
  ["db.example", offer("b", "DB.example.:5432")],
  ["db.example", offer("b", "db.example:6000")],
  ["db.example", offer("b", "other.example", {}, { tls: { server_name: "db.example" } })],
  ["127.0.0.1:5432", offer("b", "localhost")],
  ["[2001:db8::1]", offer("b", "[2001:DB8:0::1]")],
])("%s gets no second name from elsewhere, case %#", (uri, alias) => {
  const owner = agent("A", [offer("a", uri)]);
  expect(served([agent("B", [alias])], [resource(offer("a", uri))])).toEqual({});
  expect(served([agent("B", [offer("a", uri), alias]), owner])).toEqual({ a: "AB" });
  expect(served([agent("A", [offer("a", uri), alias])])).toEqual({ a: "A", b: "A" });
});

test("an old name does not bring an old claim on a new address", () => {
  const early = agent("A", [offer("a", "one")]);
  const owner = agent("B", [offer("b", "two")]);
  expect(served([reporting(early, [offer("a", "two")]), owner])).toEqual({ b: "B" });
});

test("agents share a loopback address if a token names it", () => {
  const first = agent("A", [offer("a", "localhost:5432")]);
  const named = agent("B", [offer("b", "localhost:5432")], { addresses: ["localhost:5432"] });
  expect(served([first, named, agent("C", [offer("c", "localhost:5433")])])).toEqual({
    a: "A",
    b: "B",
    c: "C",
  });
});

test("a selector takes only stored databases within the token", () => {
  const registered = [
    resource(offer("dev", "a.dev.example", { env: "dev", team: "hr" })),
    resource(offer("prod", "b.dev.example", { env: "prod" })),
    resource(offer("unverified", "c.dev.example", dev, { tls: { mode: "insecure" } })),
    withOrigin(resource(offer("servers", "d.dev.example", dev)), "config-file") as Database,
  ];
  const agents = [
    agent("A", [offer("own", "e.dev.example", dev)]),
    agent("B", [], fixed, [{ "*": ["*"] }]),
  ];
  expect(served(agents, registered)).toEqual({ dev: "B", own: "A" });
});

test("the agent dials only what its config file names or selects", async () => {
  const reported = (entry: Offer) => withOrigin(resource(entry), "config-file") as Database;
  const own = reported(offer("own", "own.example"));
  const config = {
    ...(await loadAgentConfig(undefined)),
    databases: [{ resource: own, dynamicLabels: [] }],
    selectors: [{ env: ["dev"] }],
  };
  const catalog = await ServedDatabases.read(config, createLogger("silent"));
  for (const database of [own, resource(offer("b", "b.example", dev))]) {
    expect(catalog.approve(database).spec).toEqual(database.spec);
  }
  for (const other of [
    reported(offer("own", "own.example:22")),
    resource(offer("own", "own.example")),
    resource(offer("b", "b.example", { env: "prod" })),
  ]) {
    expect(() => catalog.approve(other)).toThrow("does not serve");
  }
  // As the file's entry, it would get a cloud token although its author chose the CA.
  const namesake = resource(offer("own", "own.example", dev, { tls: { ca_cert: CA } }));
  expect(originOf(catalog.approve(namesake))).toBe("dynamic");
});

test("an agent's selectors are limited, all together", () => {
  const selecting = (count: number, pattern: string) => () =>
    agent("A", [], {}, Array(count).fill({ env: Array(20).fill(pattern) }));
  expect(selecting(50, "dev*")().selectors).toHaveLength(50);
  expect(selecting(51, "dev*")).toThrow("within the limits");
  expect(selecting(1, "^dev$")().selectors).toHaveLength(1);
  expect(selecting(2, "^dev$")).toThrow("within the limits");
});

test("a database that its agent has dropped never becomes the server's, nor does a copy", async () => {
  const store = { follow: () => Promise.resolve() } as unknown as Store;
  const registry = await Registry.open(store, { fixed: [] });
  let agents = [agent("A", [offer("a", AZURE)])];
  const routes = new Routes(
    registry,
    () => agents,
    () => [],
  );
  routes.update();
  const held = registry.get("db", "a");
  agents = [];
  routes.update();
  // `db check` makes such copies. The server would dial one, and send it its own cloud token.
  const copy = { ...held, spec: { ...held.spec, admin_user: { name: "reader" } } };
  expect([routes.carries(held), routes.carries(copy)]).toEqual([true, true]);
  registry.setFixed([resource(offer("a", AZURE))]);
  routes.update();
  expect(routes.carries({ ...registry.get("db", "a") })).toBe(false);
});

test("a removal on another server counts, although the first read of it fails", async () => {
  let tell: StoreListener;
  const store = {
    watch: (listener: StoreListener) => ((tell = listener), () => undefined),
    list: () => Promise.resolve([{ key: "A", value: agent("A", []) }]),
    get: vi.fn().mockRejectedValueOnce(unavailable()).mockResolvedValue(undefined),
  };
  const records = new AgentRecords(
    store as unknown as Store,
    undefined,
    vi.fn(),
    createLogger("silent"),
  );
  await records.open();
  expect(records.size).toBe(1);
  tell([{ collection: "agents", key: "A" }]);
  await expect.poll(() => records.size).toBe(0);
  await records.close();
});

test("of a flood of reports, the first and the last are taken", async () => {
  const taken: string[] = [];
  const take = laterReports(
    { isOpen: true } as Link,
    async ({ version }) => void taken.push(version),
  );
  for (let count = 0; count < 20; count++) {
    take({ version: String(count), databases: [], selectors: [] });
    await Promise.resolve();
  }
  await expect.poll(() => taken).toEqual(["0", "19"]);
});

test("a certificate is renewed after a day and ends after 30, and no other kind will do", async () => {
  const folder = await scratchFolder();
  const store = await openSqliteStore(join(folder, "store"));
  const authorities = await Authorities.open(store, "example");
  await store.close();
  const { publicKey } = new X509Certificate(CA);
  const certificate = new X509Certificate(issueCertificate(authorities, "A", publicKey));
  expect([agentIdIn(authorities, certificate), isDueForRenewal(authorities, certificate)]).toEqual([
    "A",
    false,
  ]);
  const expires = new Date(Date.now() + DAY);
  const uri = certificate.subjectAltName.slice("URI:".length);
  for (const other of [
    authorities
      .signer("user")
      .sign({ publicKey, commonName: "A", expires, purpose: "client", uri }),
    authorities.issueServerCertificate("host", { publicKey, hosts: ["A"], expires }).cert,
  ]) {
    expect(() => agentIdIn(authorities, new X509Certificate(other))).toThrow(
      "not issued to an agent",
    );
  }
  vi.setSystemTime(Date.now() + 1.1 * DAY);
  expect(isDueForRenewal(authorities, certificate)).toBe(true);
  vi.setSystemTime(Date.now() + 29 * DAY);
  expect(() => agentIdIn(authorities, certificate)).toThrow("expired");
});

test("the pause between dials grows, up to 5 s", () => {
  expect(pauseAfter(0)).toBeLessThanOrEqual(100);
  expect(pauseAfter(2000)).toBeGreaterThanOrEqual(2500);
  expect(pauseAfter(2000)).toBeLessThanOrEqual(5000);
});
