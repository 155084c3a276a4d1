import { X509Certificate } from "node:crypto";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { DatabaseDialer } from "../../../src/client/database-dialer.js";
import { HeldProof } from "../../../src/client/mfa.js";
import { requestDatabaseCertificate } from "../../../src/client/signing.js";
import { HOUR, MINUTE } from "../../../src/common/duration.js";
import { identityIn } from "../../../src/identity/claims.js";
import { authorize } from "../../../src/policy/authorize.js";
import { resolveAccess } from "../../../src/policy/resolve.js";
import { nearestLimit } from "../../../src/proxy/session-limits.js";
import type { TestApi } from "../../support/api.js";
import { refused } from "../../support/expectations.js";
import { startInProcess, type InProcess } from "../../support/in-process.js";
import { key as privateKey } from "../../support/keys.js";
import { addKey, answering, Key, withKey } from "../../support/mfa-devices.js";
import { db, role, user } from "../../support/resources.js";

let cluster: InProcess;
let alice: TestApi;
let key: Key;
const needed = refused("mfa_required");
const database = (name: string, env: string) =>
  db(name, { env }, { admin_user: { name: "admin" } });
const reaching = (env: string, dbUser: string, options = {}, db_names = ["*"]) => ({
  options,
  allow: { db_labels: { env }, db_users: [dbUser], db_names },
});
const sign = (service: string, dbUser?: string, proof?: HeldProof) =>
  requestDatabaseCertificate(alice.endpoint, { service, dbUser }, privateKey, proof);

function connect({ cert }: { cert: string }, service: string, dbUser: string) {
  const access = resolveAccess(cluster.parts.registry, identityIn(new X509Certificate(cert))!);
  return authorize(cluster.parts.registry, access, {
    service,
    dbUser,
    dbName: "shop",
    replication: false,
  });
}

beforeAll(async () => {
  cluster = await startInProcess({ postgres: false });
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() });
  const strict = {
    require_session_mfa: true,
    mfa_verification_interval: "10m",
    disconnect_expired_cert: true,
  };
  await cluster.create(
    database("orders", "prod"),
    database("billing", "prod"),
    database("scratch", "dev"),
    role("reader", reaching("*", "reader")),
    role("writer", reaching("prod", "writer", strict)),
    role("also-writer", reaching("*", "writer")),
    user("alice", ["reader", "writer", "also-writer"]),
  );
  alice = await cluster.apiAs("alice");
  key = await addKey(alice);
});
afterAll(async () => {
  await cluster.stop();
  vi.useRealTimers();
});

test("a role asks for MFA where it allows the connection, whatever other roles allow", async () => {
  expect(connect(await sign("scratch"), "scratch", "writer").dbUser).toBe("writer");
  expect(connect(await sign("orders", "reader"), "orders", "reader").dbUser).toBe("reader");
  await expect(sign("orders", "writer")).rejects.toMatchObject(needed);
  await expect(sign("orders")).rejects.toMatchObject(needed);
  await expect(withKey(new Key(), () => sign("orders"))).rejects.toMatchObject(
    refused("mfa_failed"),
  );
  const query = { db_service: "orders", db_user: "writer", db_name: "shop" };
  expect(await alice.request("GET", "/v1/access/explain", { query })).toMatchObject({
    allowed: true,
    session_mfa_required_by: 'role "writer"',
  });
});

test("the certificate lasts a minute, opens one database, and does not cut its session short", async () => {
  const signed = await withKey(key, () => sign("orders"));
  expect(Date.parse(signed.expires) - Date.now()).toBe(MINUTE);
  expect(() => connect(signed, "billing", "writer")).toThrow(/is for database "orders"/);
  await expect(cluster.sign({}, cluster.clientWith(signed.cert))).rejects.toThrow(
    /does not open the API/,
  );
  const { access } = connect(signed, "orders", "writer");
  expect(nearestLimit(access, { started: new Date(), idleMs: 0 }).leftMs).toBe(12 * HOUR);
});

test("a held proof renews certificates for its databases alone, until the interval is over", async () => {
  const proof = new HeldProof();
  const dialer = new DatabaseDialer(async () => alice.endpoint, { service: "orders" }, proof);
  const first = await withKey(key, () => dialer.prepare());
  vi.setSystemTime(Date.now() + 9 * MINUTE);
  expect((await dialer.prepare()).cert).not.toBe(first.cert);
  await expect(sign("billing", "writer", proof)).rejects.toMatchObject(needed);

  vi.setSystemTime(Date.now() + MINUTE);
  await expect(dialer.prepare()).rejects.toMatchObject(needed);
  const respond = vi.fn((challenge) => key.answer(challenge));
  await answering(respond, () => Promise.all(Array.from({ length: 20 }, () => dialer.prepare())));
  expect(respond).toHaveBeenCalledOnce();

  vi.setSystemTime(Date.now() + 10 * MINUTE);
  proof.stopAsking("Connect again.");
  await expect(answering(respond, () => dialer.prepare())).rejects.toMatchObject({
    hint: "Connect again.",
  });
});

test("a provisioned account needs MFA if any role that gives it rights does", async () => {
  const provisioning = { create_db_user_mode: "keep" };
  await cluster.create(
    role("own", reaching("prod", "-", provisioning)),
    role("own-more", reaching("prod", "-", { ...provisioning, require_session_mfa: 1 }, ["other"])),
    user("pat", ["own", "own-more"]),
  );
  const signed = await cluster.sign({ user: "pat", route: { db_service: "orders" } });
  expect(signed.lacks_mfa).toBe(true);
  expect(() => connect(signed, "orders", "pat")).toThrow(/"own-more" asks for MFA/);
});

test("the cluster can ask for it everywhere, which also stops earlier certificates", async () => {
  const earlier = await sign("scratch");
  await cluster.create({ kind: "cluster_auth_preference", spec: { require_session_mfa: "yes" } });
  expect(() => connect(earlier, "scratch", "reader")).toThrow(
    /cluster_auth_preference asks for MFA/,
  );
  await expect(sign("scratch")).rejects.toMatchObject(needed);
});
