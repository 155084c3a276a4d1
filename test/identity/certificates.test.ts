import { createPublicKey, generateKeyPairSync, X509Certificate } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { dialTls } from "../../src/client/dial.js";
import { DAY, HOUR, MINUTE } from "../../src/common/duration.js";
import type { AuthorityStatus, DatabaseCertificate } from "../../src/contract/certificates.js";
import { certificateRequest, provenKey } from "../../src/pki/certificate-request.js";
import { decodeDer, partsOf, signedPem } from "../../src/pki/der.js";
import { outputOf, runProgram } from "../support/cli.js";
import {
  csr,
  key,
  refused,
  role,
  startInProcess,
  user,
  type Harness,
} from "../support/in-process.js";
import { describeWith } from "../support/needs.js";

let h: Harness;
beforeAll(async () => {
  h = await startInProcess();
  await h.put(
    { kind: "db", metadata: { name: "orders" }, spec: { uri: "127.0.0.1:1" } },
    role("brief", { options: { max_session_ttl: "1h" } }),
    role("pinned", { options: { pin_source_ip: true } }),
    role("deployer", { allow: { impersonate: { users: ["ci"], roles: ["access"] } } }),
    user("ann", "access"),
    user("ci", "access"),
    user("dee", "deployer"),
    user("eve", "editor"),
  );
});
afterAll(() => h.stop());
afterEach(() => void vi.useRealTimers());

const minutesLeft = ({ expires }: { expires: string }) =>
  Math.round((Date.parse(expires) - Date.now()) / MINUTE);
const whoAmI = (cert: string) => h.clientWith(cert).request("GET", "/v1/whoami");
const issuers = (pem: string) =>
  (["user", "host", "db", "db-client"] as const).filter((type) =>
    h.context.authorities
      .trusted(type)
      .some((ca) => new X509Certificate(pem).verify(new X509Certificate(ca).publicKey)),
  );
const signServer = async (hosts: string[]) =>
  (await h.admin()).request<DatabaseCertificate>("POST", "/v1/certificates/database-server", {
    body: { csr, hosts },
  });

test("each kind of certificate comes from its own authority, and only a user's opens the API", async () => {
  const server = await signServer(["DB.example.com", "10.0.0.5", "2001:db8::5"]);
  const client = await h.context.authorities.databaseClientCredentials("reader");
  const person = await h.sign(await h.admin(), { user: "ann" });
  expect([server.cert, client.cert, person.cert].map(issuers)).toEqual([
    ["db"],
    ["db-client"],
    ["user"],
  ]);
  expect(new X509Certificate(server.cert).subjectAltName).toBe(
    "DNS:db.example.com, IP Address:10.0.0.5, IP Address:2001:DB8:0:0:0:0:0:5",
  );
  expect(await h.context.authorities.databaseClientCredentials("reader")).toBe(client);
  await expect(whoAmI(server.cert)).rejects.toMatchObject(refused("not_authenticated"));
  await expect(signServer(["db.example.com:5432"])).rejects.toMatchObject(
    refused("invalid_input", /not a host name/),
  );
});

test("another cluster's local administrator is no one here", async () => {
  const other = await startInProcess();
  const identity = {
    user: "local/admin",
    kind: "system" as const,
    issued: new Date(),
    expires: new Date(Date.now() + HOUR),
    accessRequests: [],
  };
  const cert = other.context.authorities.issueUserCertificate(identity, createPublicKey(key));
  await expect(whoAmI(cert)).rejects.toMatchObject(refused("not_authenticated", /this cluster/));
  await other.stop();
});

test("a request must prove its key, and the key must be strong", () => {
  const [request] = partsOf(decodeDer(Buffer.from(csr.replace(/-----.*/g, ""), "base64")));
  const stranger = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
  expect(provenKey(csr).equals(createPublicKey(key))).toBe(true);
  for (const bad of [
    signedPem("CERTIFICATE REQUEST", request!, stranger),
    csr.slice(0, 200),
    key,
    "",
  ]) {
    expect(() => provenKey(bad)).toThrow(/malformed, or is not signed/);
  }
  const weak = generateKeyPairSync("rsa", { modulusLength: 1024 }).privateKey;
  expect(() =>
    provenKey(certificateRequest(weak.export({ type: "pkcs8", format: "pem" }).toString())),
  ).toThrow(/too weak/);
});

describeWith("openssl", "with OpenSSL", () => {
  test("its requests are taken, and our certificates pass its strict checks", async () => {
    const openssl = (line: string) =>
      outputOf(runProgram("openssl", line.split(" "), { cwd: h.folder }));
    const theirs = await openssl("req -new -newkey rsa:2048 -nodes -keyout key.pem -subj /CN=x");
    const { cert } = await h.sign(await h.admin(), { user: "ann", csr: theirs });
    await writeFile(join(h.folder, "cert.pem"), cert);
    await writeFile(join(h.folder, "ca.pem"), h.context.authorities.trusted("user").join(""));
    expect(await openssl("verify -x509_strict -purpose sslclient -CAfile ca.pem cert.pem")).toMatch(
      /OK/,
    );
    await expect(openssl("verify -purpose sslserver -CAfile ca.pem cert.pem")).rejects.toThrow(
      /purpose/,
    );
  });
});

test("a certificate outlasts neither max_session_ttl, its user, nor the login that asks", async () => {
  await h.addPerson("bo", "access", "brief");
  await h.put({
    ...user("temp"),
    spec: { expires: new Date(Date.now() + 2 * HOUR).toISOString() },
  });
  const admin = await h.admin();
  expect(minutesLeft(await h.logIn("bo", { ttl: "9h" }))).toBe(60);
  expect(minutesLeft(await h.sign(admin, { user: "ann" }))).toBe(12 * 60);
  expect(minutesLeft(await h.sign(admin, { user: "ann", ttl: "1y" }))).toBe(30 * 60);
  expect(minutesLeft(await h.sign(admin, { user: "temp" }))).toBe(120);
  const login = await h.as("ann", { ttl: "10m" });
  expect(minutesLeft(await h.sign(login, { ttl: "9h" }))).toBe(10);
  await expect(h.sign(login, { ttl: "0" })).rejects.toMatchObject(refused("invalid_input"));
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 11 * MINUTE });
  await expect(h.sign(login)).rejects.toMatchObject(refused("login_expired"));
});

test("a database certificate opens no API, and is not given for a database out of reach", async () => {
  const { cert } = await h.sign(await h.as("ann"), {
    route: { db_service: "orders", db_user: "reader" },
  });
  await expect(h.sign(h.clientWith(cert))).rejects.toMatchObject(
    refused("not_authenticated", /for a database/),
  );
  for (const db_service of ["orders", "missing"]) {
    await expect(h.sign(await h.as("eve"), { route: { db_service } })).rejects.toMatchObject(
      refused("access_denied", /does not exist, or/),
    );
  }
});

test("pin_source_ip pins a certificate to an address", async () => {
  await h.put(user("pat", "pinned"));
  await expect((await h.as("pat")).request("GET", "/v1/whoami")).resolves.toMatchObject({
    user: "pat",
  });
  const elsewhere = await h.as("pat", { source_ip: "192.0.2.7" });
  await expect(elsewhere.request("GET", "/v1/whoami")).rejects.toMatchObject(
    refused("login_expired", /192\.0\.2\.7/),
  );
  await expect(h.sign(await h.as("pat"), { source_ip: "192.0.2.7" })).rejects.toMatchObject(
    refused("access_denied"),
  );
});

test("impersonation needs a rule, is on record, and widens no further", async () => {
  const denied = refused("access_denied");
  await expect(h.sign(await h.as("eve"), { user: "ci" })).rejects.toMatchObject(denied);
  await expect(h.sign(await h.as("ann"), { roles: ["editor"] })).rejects.toMatchObject(denied);
  const dee = await h.as("dee", { ttl: "20m" });
  await expect(h.sign(dee, { user: "ann" })).rejects.toMatchObject(denied);
  const signed = await h.sign(dee, { user: "ci", ttl: "9h" });
  expect(minutesLeft(signed)).toBe(20);
  expect((await h.events("cert.create")).at(-1)).toMatchObject({
    user: "dee",
    identity: { user: "ci", impersonator: "dee" },
  });

  await h.put(user("ci", "access", "editor"));
  const renewed = await h.sign(h.clientWith(signed.cert));
  expect(await whoAmI(renewed.cert)).toMatchObject({
    user: "ci",
    impersonator: "dee",
    roles: ["access"],
  });
  await expect(h.sign(h.clientWith(signed.cert), { user: "dee" })).rejects.toMatchObject(denied);
  await expect(
    h.sign(h.clientWith(signed.cert), { access_requests: ["any"] }),
  ).rejects.toMatchObject(denied);
});

const rotate = async (type: string, body: object) =>
  (await h.admin()).request<AuthorityStatus>("POST", `/v1/authorities/${type}/rotation`, { body });

test("a rotation trusts both keys until its end, and a rollback drops the new one", async () => {
  const sign = async () => (await h.sign(await h.admin(), { user: "ann" })).cert;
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
  const [before] = h.context.authorities.trusted("host");
  await expect(rotate("db", {})).rejects.toMatchObject(refused("invalid_input", /timer/));
  await rotate("host", { grace_period: "1s" });
  const phases = async () =>
    (await h.events("cert_authority.rotate"))
      .filter((event) => event.ca_type === "host")
      .map(({ phase }) => phase);
  await expect.poll(phases).toEqual(["init", "update_clients", "update_servers", "standby"]);
  const { certs } = await (await h.admin()).request<AuthorityStatus>("GET", "/v1/authorities/host");
  expect(certs).toHaveLength(1);
  expect(certs).not.toContain(before);
});

test("the host certificate and database-client certificates are renewed before they expire", async () => {
  const hostExpiry = async () => {
    const socket = await dialTls(h.server.address, { rejectUnauthorized: false });
    const expiry = Date.parse(socket.getPeerCertificate().valid_to);
    socket.destroy();
    return Math.round((expiry - Date.now()) / DAY);
  };
  const client = await h.context.authorities.databaseClientCredentials("reader");
  expect(await hostExpiry()).toBe(30);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 20 * DAY });
  expect(await hostExpiry()).toBe(30);
  expect((await h.context.authorities.databaseClientCredentials("reader")).cert).not.toBe(
    client.cert,
  );
});
