// A user is removed, and another gets the name.
import { X509Certificate } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { identityIn } from "../../src/identity/claims.js";
import { provenKey } from "../../src/pki/certificate-request.js";
import { expectAbsent, refused } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { csr } from "../support/keys.js";
import { ANYTHING, lock, role, user } from "../support/resources.js";

let cluster: InProcess;
let earlier, oldSid;

const addPat = () => cluster.create(user("pat", ["access", "connect"]));
const identityOf = (cert: string) => identityIn(new X509Certificate(cert));
const reissued = (identity) =>
  cluster.clientWith(cluster.parts.authorities.issueUserCertificate(identity, provenKey(csr)));

async function run(name: string, sql: string) {
  const client = await cluster.connect(name);
  await client.query(sql);
  await client.end();
  const { sid } = await cluster.event({ db_query: sql });
  return cluster.event({ event: "db.session.end", sid });
}

/** A session as release 0.1.0 records it, or with this id. */
async function plantSession(sql: string, user_id?: string) {
  const sid = crypto.randomUUID();
  const names = { db_service: "main", db_uri: "", db_name: "postgres", db_user: "postgres" };
  const recorder = cluster.parts.log.session({ sid, user: "pat", user_id, ...names });
  recorder.event({ event: "db.session.start", success: true });
  recorder.query(sql);
  await cluster.event({ db_query: sql });
  return sid;
}

beforeAll(async () => {
  cluster = await startInProcess();
  const ofPat = { resources: ["event"], verbs: ["list"] };
  const where = 'contains(session.participants, "pat")';
  await cluster.create(
    role("connect", { allow: ANYTHING }),
    role("manager", { allow: { rules: [{ ...ofPat, where }] } }),
    role("signer", { allow: { impersonate: { users: ["pat"], roles: ["*"] } } }),
    user("max", ["manager", "signer"]),
  );
  await addPat();
  earlier = await run("pat", "select 'earlier person'");
  oldSid = await plantSession("select 'earlier, with no id'");
  earlier.identity = identityOf((await cluster.sign({ user: "pat" })).cert);
  await cluster.api.request("DELETE", "/v1/users/pat");
  await addPat();
  await plantSession("select 'earlier, by a clock that is ahead'", earlier.user_id);
  await plantSession("select 'later, with no id'");
  await run("pat", "select 'later person'");
});
afterAll(() => cluster.stop());

test("the later one reads only their own events and sessions", async () => {
  const pat = await cluster.apiAs("pat");
  const lines = [];
  for await (const event of pat.lines("GET /v1/audit/export", {})) lines.push(event);
  const page = await pat.request("GET", "/v1/audit/events");
  expectAbsent("earlier", [lines, "later person"], [page, "later, with no id"]);
  const query = { type: "db.session.query" };
  const { buckets } = await pat.request("GET", "/v1/audit/activity", { query });
  expect(buckets.reduce((sum, { events }) => sum + events, 0)).toBe(2);

  expect((await pat.request("GET", "/v1/recordings")).sessions).toHaveLength(2);
  for (const path of [earlier.sid, `${earlier.sid}/events`, oldSid, `${oldSid}/events`]) {
    await expect(pat.request("GET", `/v1/recordings/${path}`)).rejects.toMatchObject(
      refused("not_found"),
    );
  }
});

test("a rule that names the name reaches both, whom their ids tell apart", async () => {
  const query = { type: "db.session.query", grep: " person" };
  const { events } = await (
    await cluster.apiAs("max")
  ).request("GET", "/v1/audit/events", { query });
  const [created, removed] = ["user.create", "user.delete"].map((event) =>
    cluster.event({ event, name: "pat" }),
  );
  const ids = [(await created).name_id, (await removed).name_id];
  expect(events.map(({ user_id }) => user_id)).toEqual(ids);
  expect(new Set(ids).size).toBe(2);
});

test("a certificate is decided by its ids, or by its time if it has none", async () => {
  const whoAmI = (identity) => reissued(identity).request("GET", "/v1/whoami");
  const gone = refused("not_authenticated", /deleted/);
  await expect(whoAmI({ ...earlier.identity, issued: new Date() })).rejects.toMatchObject(gone);
  await expect(whoAmI({ ...earlier.identity, personId: undefined })).rejects.toMatchObject(gone);

  const { cert } = await cluster.sign({ user: "pat" }, await cluster.apiAs("max"));
  const { personId, impersonatorId, ...withoutIds } = identityOf(cert);
  await expect(whoAmI({ ...withoutIds, impersonatorId: personId })).rejects.toMatchObject(gone);
  await cluster.sign({}, reissued(withoutIds));
  expect(await cluster.event({ event: "cert.create" })).toMatchObject({
    user_id: (await cluster.event({ event: "user.create", name: "pat" })).name_id,
    impersonator_id: (await cluster.event({ event: "user.create", name: "max" })).name_id,
  });
});

test("a revert brings back a new person, and leaves a later one of the name alone", async () => {
  await cluster.create(user("sam", ["access", "connect"]));
  const made = await cluster.event({ event: "user.create", name: "sam" });
  await run("sam", "select 'before the removal'");
  const { change_id } = await cluster.api.request("DELETE", "/v1/resources/user/sam");
  const revert = (id) => cluster.api.request("POST", `/v1/changes/${id}/revert`, { body: {} });
  await revert(change_id);
  await run("sam", "select 'after the revert'");
  const page = await (await cluster.apiAs("sam")).request("GET", "/v1/audit/events");
  expectAbsent("before the removal", [page, "after the revert"]);
  expect((await revert(made.change_id)).skipped).toMatchObject([{ reason: "changed_since" }]);
});

test("a lock on a name outlasts its user", async () => {
  await cluster.create(user("lou"), lock("on-lou", { user: "lou" }));
  await cluster.api.request("DELETE", "/v1/users/lou");
  await cluster.create(user("lou"));
  await expect(cluster.sign({ user: "lou" })).rejects.toMatchObject(refused("locked"));
});
