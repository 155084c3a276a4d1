import { createPublicKey, X509Certificate } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { dialTls } from "../../src/client/dial.js";
import { DAY, HOUR, MINUTE } from "../../src/common/duration.js";
import type { AuthorityStatus } from "../../src/contract/certificates.js";
import { outputOf, runProgram } from "../support/cli.js";
import { refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { csr, key } from "../support/keys.js";
import { describeWith } from "../support/needs.js";
import { db, role, user } from "../support/resources.js";

let cluster: InProcess;
beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
  await cluster.create(
    db("orders"),
    role("brief", { options: { max_session_ttl: "1h" } }),
    role("pinned", { options: { pin_source_ip: true } }),
    role("deployer", { allow: { impersonate: { users: ["ci"], roles: ["access"] } } }),
    user("ann", ["access"]),
    user("ci", ["access"]),
    user("dee", ["deployer"]),
    user("eve", ["editor"]),
  );
});
afterAll(() => cluster.stop());
afterEach(() => void vi.useRealTimers());

const minutesLeft = ({ expires }: { expires: string }) =>
  Math.round((Date.parse(expires) - Date.now()) / MINUTE);
const whoAmI = (cert: string) => cluster.clientWith(cert).request("GET", "/v1/whoami");
const issuers = (pem: string) =>
  (["user", "host", "db", "db-client"] as const).filter((type) =>
    cluster.parts.authorities
      .trusted(type)
      .some((ca) => new X509Certificate(pem).verify(new X509Certificate(ca).publicKey)),
  );
const signServer = async (hosts: string[]) =>
  cluster.api.request("POST", "/v1/certificates/database-server", {
    body: { csr, hosts },
  });

test("each kind of certificate comes from its own authority, and only a user's opens the API", async () => {
  const server = await signServer(["DB.example.com", "10.0.0.5", "2001:db8::5"]);
  const client = await cluster.parts.authorities.databaseClientCredentials("reader");
  const person = await cluster.sign({ user: "ann" });
  expect([server.cert, client.cert, person.cert].map(issuers)).toEqual([
    ["db"],
    ["db-client"],
    ["user"],
  ]);
  expect(new X509Certificate(server.cert).subjectAltName).toBe(
    "DNS:db.example.com, IP Address:10.0.0.5, IP Address:2001:DB8:0:0:0:0:0:5",
  );
  expect(await cluster.parts.authorities.databaseClientCredentials("reader")).toBe(client);
  await expect(whoAmI(server.cert)).rejects.toMatchObject(refused("not_authenticated"));
  await expect(signServer(["db.example.com:5432"])).rejects.toMatchObject(
    refused("invalid_input", /not a host name/),
  );
});

test("another cluster's local administrator is no one here", async () => {
  const other = await startInProcess({ postgres: false });
  const identity = {
    user: "local/admin",
    kind: "system" as const,
    issued: new Date(),
    expires: new Date(Date.now() + HOUR),
    accessRequests: [],
  };
  const cert = other.parts.authorities.issueUserCertificate(identity, createPublicKey(key));
  await expect(whoAmI(cert)).rejects.toMatchObject(refused("not_authenticated", /this cluster/));
  await other.stop();
});

describeWith("openssl", "with OpenSSL", () => {
  test("its requests are taken, and our certificates pass its strict checks", async () => {
    const openssl = (line: string) =>
      outputOf(runProgram("openssl", line.split(" "), { cwd: cluster.folder }));
    const theirs = await openssl("req -new -newkey rsa:2048 -nodes -keyout key.pem -subj /CN=x");
    const { cert } = await cluster.sign({ user: "ann", csr: theirs });
    await writeFile(join(cluster.folder, "cert.pem"), cert);
    await writeFile(
      join(cluster.folder, "ca.pem"),
      cluster.parts.authorities.trusted("user").join(""),
    );
    expect(await openssl("verify -x509_strict -purpose sslclient -CAfile ca.pem cert.pem")).toMatch(
      /OK/,
    );
    await expect(openssl("verify -purpose sslserver -CAfile ca.pem cert.pem")).rejects.toThrow(
      /purpose/,
    );
  });
});

test("a certificate outlasts neither max_session_ttl, its user, nor the login that asks", async () => {
  await cluster.addWithPassword("bo", ["access", "brief"]);
  await cluster.create({
    ...user("temp"),
    spec: { expires: new Date(Date.now() + 2 * HOUR).toISOString() },
  });
  const admin = cluster.api;
  expect(minutesLeft(await cluster.logIn("bo", { ttl: "9h" }))).toBe(60);
  expect(minutesLeft(await cluster.sign({ user: "ann" }, admin))).toBe(12 * 60);
  expect(minutesLeft(await cluster.sign({ user: "ann", ttl: "1y" }, admin))).toBe(30 * 60);
  expect(minutesLeft(await cluster.sign({ user: "temp" }, admin))).toBe(120);
  const login = await cluster.apiAs("ann", { ttl: "10m" });
  expect(minutesLeft(await cluster.sign({ ttl: "9h" }, login))).toBe(10);
  await expect(cluster.sign({ ttl: "0" }, login)).rejects.toMatchObject(refused("invalid_input"));
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 11 * MINUTE });
  await expect(cluster.sign({}, login)).rejects.toMatchObject(refused("login_expired"));
});

test("a database certificate opens no API, and is not given for a database out of reach", async () => {
  const { cert } = await cluster.sign(
    {
      route: { db_service: "orders", db_user: "reader" },
    },
    await cluster.apiAs("ann"),
  );
  await expect(cluster.sign({}, cluster.clientWith(cert))).rejects.toMatchObject(
    refused("not_authenticated", /for a database/),
  );
  for (const db_service of ["orders", "missing"]) {
    await expect(
      cluster.sign({ route: { db_service } }, await cluster.apiAs("eve")),
    ).rejects.toMatchObject(refused("access_denied", /does not exist, or/));
  }
});

test("pin_source_ip pins a certificate to an address", async () => {
  await cluster.create(user("pat", ["pinned"]));
  await expect((await cluster.apiAs("pat")).request("GET", "/v1/whoami")).resolves.toMatchObject({
    user: "pat",
  });
  const elsewhere = await cluster.apiAs("pat", { source_ip: "192.0.2.7" });
  await expect(elsewhere.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired", /192\.0\.2\.7/),
  );
  await expect(
    cluster.sign({ source_ip: "192.0.2.7" }, await cluster.apiAs("pat")),
  ).rejects.toMatchObject(refused("access_denied"));
});

test("impersonation needs a rule, is on record, and widens no further", async () => {
  const denied = refused("access_denied");
  await expect(cluster.sign({ user: "ci" }, await cluster.apiAs("eve"))).rejects.toMatchObject(
    denied,
  );
  await expect(
    cluster.sign({ roles: ["editor"] }, await cluster.apiAs("ann")),
  ).rejects.toMatchObject(denied);
  const dee = await cluster.apiAs("dee", { ttl: "20m" });
  await expect(cluster.sign({ user: "ann" }, dee)).rejects.toMatchObject(denied);
  const signed = await cluster.sign({ user: "ci", ttl: "9h" }, dee);
  expect(minutesLeft(signed)).toBe(20);
  expect((await cluster.events({ event: "cert.create" })).at(-1)).toMatchObject({
    user: "dee",
    identity: { user: "ci", impersonator: "dee" },
  });

  await cluster.create(user("ci", ["access", "editor"]));
  const renewed = await cluster.sign({}, cluster.clientWith(signed.cert));
  expect(await whoAmI(renewed.cert)).toMatchObject({
    user: "ci",
    impersonator: "dee",
    roles: ["access"],
  });
  await expect(
    cluster.sign({ user: "dee" }, cluster.clientWith(signed.cert)),
  ).rejects.toMatchObject(denied);
  await expect(
    cluster.sign({ access_requests: ["any"] }, cluster.clientWith(signed.cert)),
  ).rejects.toMatchObject(denied);
});

async function rotate(type: string, body: object) {
  await cluster.api.request("POST", `/v1/authorities/${type}/rotation`, { body });
  await cluster.refresh();
}

test("a rotation trusts both keys until its end, and a rollback drops the new one", async () => {
  const sign = async () => (await cluster.sign({ user: "ann" })).cert;
  const old = await sign();
  await expect(rotate("user", { phase: "update_servers" })).rejects.toMatchObject(
    refused("conflict"),
  );
  for (const phase of ["init", "update_clients"]) await rotate("user", { phase });
  const abandoned = await sign();
  for (const cert of [old, abandoned]) await whoAmI(cert);
  for (const phase of ["rollback", "standby"]) await rotate("user", { phase });
  await whoAmI(old);
  await expect(whoAmI(abandoned)).rejects.toMatchObject(refused("not_authenticated"));

  for (const phase of ["init", "update_clients"]) await rotate("user", { phase });
  const fresh = await sign();
  for (const phase of ["update_servers", "standby"]) await rotate("user", { phase });
  await whoAmI(fresh);
  await expect(whoAmI(old)).rejects.toMatchObject(refused("not_authenticated"));
});

test("a timed rotation goes through its phases by itself", async () => {
  const [before] = cluster.parts.authorities.trusted("host");
  await expect(rotate("db", {})).rejects.toMatchObject(refused("invalid_input", /timer/));
  await rotate("host", { grace_period: "1s" });
  const phases = async () =>
    (await cluster.events({ event: "cert_authority.rotate" }))
      .filter((event) => event.ca_type === "host")
      .map(({ phase }) => phase);
  await expect.poll(phases).toEqual(["init", "update_clients", "update_servers", "standby"]);
  await cluster.refresh();
  const { certs } = await cluster.api.request<AuthorityStatus>("GET", "/v1/authorities/host");
  expect(certs).toHaveLength(1);
  expect(certs).not.toContain(before);
});

test("the host certificate and database-client certificates are renewed before they expire", async () => {
  const hostExpiry = async () => {
    const socket = await dialTls(cluster.server.address, { rejectUnauthorized: false });
    const expiry = Date.parse(socket.getPeerCertificate().valid_to);
    socket.destroy();
    return Math.round((expiry - Date.now()) / DAY);
  };
  const client = await cluster.parts.authorities.databaseClientCredentials("reader");
  expect(await hostExpiry()).toBe(30);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 20 * DAY });
  expect(await hostExpiry()).toBe(30);
  expect((await cluster.parts.authorities.databaseClientCredentials("reader")).cert).not.toBe(
    client.cert,
  );
});
