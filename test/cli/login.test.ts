import { X509Certificate } from "node:crypto";
import { readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { TestApi } from "../support/api.js";
import { inTerminal, outputOf } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import { PASSWORD, Person } from "../support/person.js";

let cluster: InProcess;
let other: InProcess;
let fingerprint: string;

beforeAll(async () => {
  const config = {
    auth_service: {
      cluster_name: "north",
      message_of_the_day: "Mind the \x1b[2Jdata.",
      authentication: { second_factor: "off" },
    },
  };
  [cluster, other] = await Promise.all([
    startInProcess({ postgres: false, config }),
    startInProcess({ postgres: false }),
  ]);
  await Promise.all([cluster.addUser("alice"), other.addUser("alice")]);
  fingerprint = new X509Certificate(await readFile(cluster.caFile)).fingerprint256;
});
afterAll(() => Promise.all([cluster.stop(), other.stop()]));

const loginArgs = () => ["login", "--proxy", cluster.proxy, "--user", "alice"];
const loginCount = async () => (await cluster.events({ event: "user.login" })).length;
const statusOf = async (person: Person, ...flags: string[]) =>
  JSON.parse(await person.cli("status", "--format", "json", ...flags));
const folderOf = (person: Person) =>
  join(person.env.POSTERN_HOME, "clusters", `127.0.0.1_${cluster.port}`);

describe("trust", () => {
  it("sends no password to an unknown CA, or past a CA file that does not fit", async () => {
    const alice = await cluster.person("alice");
    const before = await loginCount();
    const options = { input: PASSWORD, env: { NODE_TLS_REJECT_UNAUTHORIZED: "0" } };

    const unknown = await alice.run([...loginArgs(), "--password-stdin"], options);
    expect(unknown).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining(fingerprint),
    });
    expect(unknown.stderr).toContain("--ca-file");
    const wrong = await alice.run(
      [...loginArgs(), "--password-stdin", "--ca-file", other.caFile],
      options,
    );
    expect(wrong).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("not signed by the CA"),
    });

    expect(await loginCount()).toBe(before);
    expect(await readdir(alice.home)).toEqual([]);
  });

  it("refuses a known proxy that shows another CA, until it is forgotten", async () => {
    const alice = await (await cluster.person("alice")).login();
    const file = join(folderOf(alice), "trust.json");
    const trust = JSON.parse(await readFile(file, "utf8"));
    await writeFile(file, JSON.stringify({ ...trust, cas: other.api.endpoint.cas }));
    const attempt = () => alice.run(["login", "--password-stdin"], { input: PASSWORD });
    expect((await attempt()).stderr).toContain("not signed by the CA that you trust");

    await alice.cli("logout", "--forget");
    expect((await attempt()).stderr).toContain("no proxy is known");
  });

  it("follows a rotation of the host CA", async () => {
    const alice = await (await other.person("alice")).login();
    const rotate = (phase: string) =>
      other.api.request("POST", "/v1/authorities/host/rotation", { body: { phase } });
    const [old] = (await statusOf(alice)).active.ca_fingerprints;
    await rotate("init");
    expect((await statusOf(alice)).active.ca_fingerprints).toHaveLength(2);

    for (const phase of ["update_clients", "update_servers", "standby"]) {
      await other.refresh();
      await rotate(phase);
    }
    await other.refresh();
    const now = (await statusOf(alice)).active.ca_fingerprints;
    expect(now).toHaveLength(1);
    expect(now).not.toContain(old);
  });
});

describeWith("script", "at a terminal", () => {
  it("asks about the CA once, shows the message of the day, and hides the password", async () => {
    const alice = await cluster.person("alice");
    const declined = inTerminal(loginArgs(), { env: alice.env });
    await declined.waitFor(/Trust this CA/);
    declined.type("\r");
    expect((await declined.finished).status).toBe(1);
    expectAbsent("Password", [declined.stdout, "Trust this CA"]);

    const first = inTerminal(loginArgs(), { env: alice.env });
    await first.waitFor(/Trust this CA/);
    first.type("y\r");
    await first.waitFor(/Password for alice:/);
    first.type(`${PASSWORD}\r`);
    const shown = await outputOf(first.finished);
    expect(shown).toContain(fingerprint);
    expect(shown).toContain("Mind the \\x1B[2Jdata.");
    expectAbsent(PASSWORD, [shown, "Password for alice:"]);

    await alice.cli("logout");
    const second = inTerminal(["login"], { env: alice.env });
    await second.waitFor(/Password for alice:/);
    second.type("\x03");
    expect((await second.finished).status).toBe(1);
    expectAbsent("Trust", [second.stdout, "Password for alice:"]);
  });
});

describe("login", () => {
  it("refuses a wrong password, and reads a right one from a Windows text file", async () => {
    const alice = await cluster.person("alice");
    const args = [...loginArgs(), "--ca-file", cluster.caFile, "--password-stdin"];
    expect((await alice.run(args, { input: "not the password" })).status).toBe(1);
    expect(await alice.run(["status"])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("not logged in"),
    });
    await outputOf(alice.run(args, { input: Buffer.from(`\ufeff${PASSWORD}\r\n`, "utf16le") }));
  });

  it("accepts an invitation, once", async () => {
    const [link] = /https:\S+/.exec(
      await cluster.admin("users", "add", "newcomer", "--roles", "access"),
    );
    const newcomer = await cluster.person("alice");
    const args = ["login", "--invitation", "--ca-file", cluster.caFile, "--password-stdin"];
    const input = `${link}\n${PASSWORD}`;
    expect(await outputOf(newcomer.run(args, { input }))).toMatch(/Logged in as: +newcomer/);
    expect((await newcomer.run(args, { input })).status).toBe(1);
  });

  it("takes up an approved request with no password", async () => {
    await cluster.addUser("oncall", { allow: { request: { roles: ["alice"] } } });
    const oncall = await (await cluster.person("oncall")).login();
    await oncall.cli("request", "create", "--roles", "alice", "--reason", "an outage", "--nowait");
    const [{ metadata }] = JSON.parse(
      await cluster.admin("get", "access_request", "--format", "json"),
    );
    expect((await oncall.run(["login", "--request-id", metadata.name])).status).toBe(1);

    await cluster.admin("requests", "approve", metadata.name);
    await oncall.cli("login", "--request-id", metadata.name);
    const { roles, active_requests } = (await statusOf(oncall)).active;
    expect(roles.sort()).toEqual(["alice", "oncall"]);
    expect(active_requests).toEqual([metadata.name]);
  });

  it("keeps a login for each proxy, and switches between them with no password", async () => {
    const alice = await (await cluster.person("alice")).login("--ttl", "90");
    await other.person("alice");
    await new Person("alice", alice.home, other).login();
    const both = await statusOf(alice);
    expect(both.active.profile_url).toBe(`https://${other.proxy}`);
    expect(both.profiles).toMatchObject([
      { cluster: "north", username: "alice", roles: ["alice"] },
    ]);
    expect(Math.round((Date.parse(both.profiles[0].valid_until) - Date.now()) / 600_000)).toBe(9);

    await alice.cli("login", "--proxy", `https://${cluster.proxy}/web/`);
    await alice.cli("logout", "--proxy", other.proxy);
    expect(await statusOf(alice)).toMatchObject({ active: { cluster: "north" }, profiles: [] });
  });
});

describe("the profile", () => {
  it("is its owner's alone, and logout revokes and deletes its key", async () => {
    const alice = await (await cluster.person("alice")).login();
    const home = alice.env.POSTERN_HOME;
    const modes = ["", ...(await readdir(home, { recursive: true }))].map(
      async (each) => (await stat(join(home, each))).mode & 0o077,
    );
    expect(new Set(await Promise.all(modes))).toEqual(new Set([0]));

    const { key, cert } = JSON.parse(await readFile(join(folderOf(alice), "login.json"), "utf8"));
    const copy = new TestApi({ ...cluster.api.endpoint, key, cert });
    await copy.request("GET", "/v1/whoami");
    await alice.cli("logout");
    await expect(copy.request("GET", "/v1/whoami")).rejects.toMatchObject({ httpStatus: 401 });
    expect((await readdir(folderOf(alice))).sort()).toEqual(["ca.pem", "trust.json"]);
  });

  it("is refused, and left as it is, if a newer release wrote it or it is damaged", async () => {
    const alice = await (await cluster.person("alice")).login();
    const file = join(folderOf(alice), "login.json");
    await writeFile(file, '{"version": 2}');
    expect((await alice.run(["db", "ls"])).stderr).toContain("Upgrade postern");
    expect((await alice.run(["login", "--password-stdin"], { input: PASSWORD })).stderr).toContain(
      "Upgrade postern",
    );
    expect(await readFile(file, "utf8")).toBe('{"version": 2}');

    await writeFile(file, '{"vers');
    expect((await alice.run(["status"])).stderr).toContain(`${file} is damaged`);
    await alice.login();
  });
});
