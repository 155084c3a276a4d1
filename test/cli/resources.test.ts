import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { packagePath } from "../../src/common/package.js";
import { CLI, runCli } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { db, role, user } from "../support/resources.js";

let cluster: InProcess;

beforeAll(async () => {
  const config = {
    auth_service: { client_idle_timeout: "1h" },
    db_service: {
      databases: [
        {
          name: "fixed",
          protocol: "postgres",
          uri: "localhost:1",
          credentials: { app: { password_env: "FIXED_PASSWORD" } },
        },
      ],
    },
  };
  vi.stubEnv("FIXED_PASSWORD", "from-the-host");
  cluster = await startInProcess({
    postgres: false,
    config,
  });
  await cluster.admin("create", packagePath("examples/policy"));
});
afterAll(() => cluster.stop());

const json = async (...args: string[]) =>
  JSON.parse(await cluster.admin(...args, "--format", "json"));
const read = async (path: string, api = cluster.api, query = {}) =>
  (await api.request("GET", `/v1/resources/${path}`, { query })).resource;
const put = (resources: object[], more = {}, api = cluster.api) =>
  api.request("POST", "/v1/resources", {
    body: { files: [{ name: "f", content: JSON.stringify(resources) }], replace: true, ...more },
  });
const revert = (id: string, body = {}, api = cluster.api) =>
  api.request("POST", `/v1/changes/${id}/revert`, { body });

async function personWith(name: string, rules: object[]) {
  await put([role(name, { allow: { rules } }), user(name, [name])]);
  return cluster.apiAs(name);
}

describe("create, get and rm", () => {
  test("one bad file in a folder stores nothing, and is named with its line", async () => {
    const folder = join(cluster.folder, "policy");
    await mkdir(join(folder, "nested"), { recursive: true });
    await writeFile(join(folder, "a.json"), JSON.stringify(role("good", {})));
    await writeFile(join(folder, "README.md"), "not: [a resource");
    const bad =
      "\uFEFFkind: role\r\nversion: v7\r\nmetadata: {name: bad}\r\nspec:\r\n  alow: {}\r\n";
    await writeFile(join(folder, "nested", "b.yml"), bad, "utf16le");
    const { status, stderr } = await cluster.run(["create", "-f", folder]);
    expect(status).toBe(1);
    expect(stderr).toMatch(/nested\/b.yml:5:3: spec.alow: unknown field\n.*Did you mean "allow"/);
    await expect(read("role/good")).rejects.toMatchObject({ code: "not_found" });
  });

  test("get all and get cluster_config print what create -f takes back unchanged", async () => {
    await put([db("stored", {}, { credentials: { app: { password: "hunter2" } } })]);
    const all = await cluster.admin("get", "all");
    expectAbsent(/hunter2|from-the-host/, [all, /<redacted>[^]*<redacted>/]);
    for (const input of [all, await cluster.admin("get", "cluster_config", "--format", "json")]) {
      const { stdout, status } = await cluster.run(["create", "-f"], { input });
      expect([status, stdout.split("\n").filter((line) => !line.endsWith("is unchanged"))]).toEqual(
        [0, [""]],
      );
    }
    const withSecrets = await cluster.admin("get", "dbs", "--with-secrets");
    expectAbsent("from-the-host", [withSecrets, "hunter2"], [withSecrets, "<redacted>"]);
  });

  test("a setting is made without a name, audited, and reset by rm; the config file's is fixed", async () => {
    await cluster.run(["create"], { input: "kind: session_recording_config\nspec: {mode: off}" });
    expect(await cluster.admin("get", "session_recording_config")).toMatch(
      /origin: dynamic[^]*mode: "off"/,
    );
    const exported = await read("session_recording_config/session-recording-config");
    await put([{ ...exported, spec: { mode: "node-sync", proxy_checks_host_keys: "yes" } }]);
    const edited = await read("session_recording_config/session-recording-config");
    expect(edited.spec.mode).toBe("node-sync");
    expect(await cluster.admin("rm", "session_recording_config")).toContain(
      "reset to its defaults",
    );
    expect(await json("get", "session_recording_config")).toMatchObject([
      { metadata: { labels: { "teleport.dev/origin": "defaults" } }, spec: { mode: "node" } },
    ]);
    expect(await cluster.events({ event: "session_recording_config.update" })).toHaveLength(3);
    await expect(put([{ kind: "cluster_networking_config" }])).rejects.toThrow(
      /set by the server's config file/,
    );
  });

  test("a role that says something to no effect is stored with a warning", async () => {
    const { warnings } = await put([role("idle", { allow: { db_roles: "reader" } })]);
    expect(warnings).toEqual([expect.stringMatching(/^role\/idle: .*create_db_user_mode/)]);
  });

  test("a stale revision is refused, and another cluster's is ignored", async () => {
    await put([role("shared", {})]);
    const opened = await read("role/shared");
    await put([{ ...opened, spec: { deny: { db_users: "a" } } }]);
    await expect(put([{ ...opened, spec: { deny: { db_users: "b" } } }])).rejects.toMatchObject({
      code: "conflict",
    });
    await put([role("shared", {}, { revision: "0b9c7a52-3a3e-4e0e-9d57-0f6d1c1f8a11" })]);
    expect((await read("role/shared")).spec).toEqual({});
  });

  test("a user's roles must exist, and a request cannot be written", async () => {
    await expect(put([user("new", ["enginer"])])).rejects.toMatchObject({
      hint: expect.stringContaining('"engineer"'),
    });
    const spec = {
      user: "alice",
      roles: ["editor"],
      state: "APPROVED",
      created: "2030-01-01T00:00:00Z",
      expires: "2099-01-01T00:00:00Z",
    };
    await expect(put([{ kind: "access_request", metadata: { name: "q" }, spec }])).rejects.toThrow(
      /bypass its review/,
    );
  });

  test("a large file is read on another thread, with the same errors", async () => {
    const many = Array.from({ length: 700 }, (_, index) => db(`many-${index}`));
    expect((await put(many, { dry_run: true })).resources).toHaveLength(700);
    await expect(put([...many, { kind: "rol" }])).rejects.toMatchObject({
      code: "invalid_input",
      hint: 'Did you mean "role"?',
    });
  });

  test("--dry-run shows the diff and who gains or loses, and changes nothing", async () => {
    const { spec } = await read("role/engineer");
    const input = JSON.stringify(
      role("engineer", { ...spec, allow: { ...spec.allow, db_labels: { env: "prod" } } }),
    );
    const { stdout } = await cluster.run(["create", "-f", "--dry-run", "-"], { input });
    expect(stdout).toMatch(/^-\s+- staging\n\+\s+- prod$/m);
    expect(stdout).toMatch(/alice\s+gain\s+orders-prod\s+connect as \* to \*/);
    expect(stdout).toMatch(/alice\s+lose\s+orders-staging/);
    expect((await read("role/engineer")).spec).toEqual(spec);
  });
});

describe("edit", () => {
  const edit = (reference: string, EDITOR: string) =>
    cluster.run(["edit", reference], { env: { EDITOR, VISUAL: "", TELEPORT_EDITOR: "" } });

  test("keeps the passwords that it does not show", async () => {
    await put([db("edited", { tier: "one" }, { credentials: { app: { password: "hunter2" } } })]);
    expect(
      (await edit("db/edited", "sed -i.bak -e s/hunter2/seen/ -e s/:\\ one/:\\ two/")).status,
    ).toBe(0);
    expect(await read("db/edited", cluster.api, { with_secrets: true })).toMatchObject({
      metadata: { labels: { tier: "two" } },
      spec: { credentials: { app: { password: "hunter2" } } },
    });
  });

  test("does not overwrite another editor, and keeps the text", async () => {
    await put([role("raced", {})]);
    const other = join(cluster.folder, "other.json");
    await writeFile(other, JSON.stringify(role("raced", { deny: { db_users: "theirs" } })));
    const mine = "sed -i.bak -e /revision/d -e 's/spec: {}/spec: {deny: {db_users: mine}}/'";
    const { status, stderr } = await edit(
      "role/raced",
      `'${process.execPath}' '${CLI}' create -f '${other}' && ${mine}`,
    );
    expect([status, stderr]).toEqual([1, expect.stringContaining("since you opened it")]);
    expect((await read("role/raced")).spec.deny.db_users).toEqual(["theirs"]);
    const kept = /kept in (.*)/.exec(stderr)[1];
    expect(await readFile(kept, "utf8")).toContain("mine");
    await rm(dirname(kept), { recursive: true });
  });

  test("does not rename", async () => {
    await expect(
      put([role("renamed", {})], { editing: { kind: "role", name: "access" } }),
    ).rejects.toThrow(/cannot rename/);
  });
});

describe("rules", () => {
  test("someone with no rules gets nothing from any route", async () => {
    const api = await cluster.apiAs("alice");
    const attempts = [
      ...[
        "resources/all",
        "resources/role/engineer",
        "resources/role/absent",
        "access",
        "changes",
        "changes.csv",
        "changes/1",
      ].map((path) => () => api.request("GET", `/v1/${path}`)),
      () =>
        api.request("GET", "/v1/access/explain", {
          query: { user: "bob", db_service: "orders-prod" },
        }),
      () => api.request("DELETE", "/v1/resources/role/analyst"),
      () => put([role("mine", {})], { dry_run: true }, api),
      () => revert("1", {}, api),
    ];
    for (const attempt of attempts)
      await expect(attempt()).rejects.toMatchObject({ code: "access_denied" });
  });

  test("someone who cannot read a password can neither see it, test it nor send it elsewhere", async () => {
    const api = await personWith("operator", [
      { resources: "db", verbs: ["list", "readnosecrets", "update"] },
    ]);
    const original = db("guarded", {}, { credentials: { app: { password: "hunter2" } } });
    await put([original]);
    await expect(read("db/guarded", api, { with_secrets: true })).rejects.toMatchObject({
      code: "access_denied",
    });
    const { spec } = await read("db/guarded", api);
    for (const moved of [{ uri: "localhost:2" }, { tls: { server_name: "other.example.com" } }]) {
      await expect(put([db("guarded", {}, { ...spec, ...moved })], {}, api)).rejects.toThrow(
        /may not read its passwords/,
      );
    }
    const guesses = [original, db("guarded", {}, { credentials: { app: { password: "wrong" } } })];
    expect(await put([guesses[0]], { dry_run: true }, api)).toEqual(
      await put([guesses[1]], { dry_run: true }, api),
    );
    await expect(put([db("copy", {}, spec)])).rejects.toThrow(/none is stored/);

    await put([db("guarded", { env: "new" }, spec)], {}, api);
    await put([db("guarded", { env: "new" }, { ...spec, uri: "localhost:2" })]);
    expect((await read("db/guarded", cluster.api, { with_secrets: true })).spec).toEqual({
      ...original.spec,
      uri: "localhost:2",
    });
  });

  test("where holds for a resource before and after a change", async () => {
    const api = await personWith("owner", [
      { resources: "db", verbs: "*", where: 'resource.metadata.labels["team"] == "red"' },
    ]);
    await put([db("red", { team: "red" })], {}, api);
    await expect(put([db("red", { team: "blue" })], {}, api)).rejects.toMatchObject({
      code: "access_denied",
    });
    await expect(put([db("orders-prod", { team: "red" })], {}, api)).rejects.toMatchObject({
      code: "access_denied",
    });
    expect((await api.request("GET", "/v1/resources/all")).resources).toMatchObject([
      { metadata: { name: "red" } },
    ]);
    expect(await cluster.event({ event: "db.create", name: "red" })).toMatchObject({
      user: "owner",
      code: "TDB03I",
    });
  });
});

describe("changes", () => {
  const denying = (name: string, db_users: string) => role(name, { deny: { db_users } });
  const deniedBy = async (name: string) => (await read(`role/${name}`)).spec.deny.db_users[0];
  const statusOf = async (id: string) =>
    (await cluster.api.request("GET", `/v1/changes/${id}`)).status;

  test("preview, partial revert, the rest, and a revert of the revert", async () => {
    await put([denying("one", "old")]);
    const { change_id: id } = await put([denying("one", "new"), denying("two", "new")]);
    expect(await cluster.admin("changes", "revert", id, "--preview")).toMatch(
      /-\s+- new\n\+\s+- old[^]*"two" would be deleted/,
    );
    expect(await deniedBy("one")).toBe("new");

    await cluster.admin("changes", "revert", id, "--only", "role/one");
    expect([await deniedBy("one"), await deniedBy("two"), await statusOf(id)]).toEqual([
      "old",
      "new",
      "partly_reverted",
    ]);
    const rest = await revert(id);
    await expect(read("role/two")).rejects.toMatchObject({ code: "not_found" });
    expect(await statusOf(id)).toBe("reverted");
    expect((await revert(id)).resources).toEqual([]);

    await revert(rest.change_id);
    expect([await deniedBy("two"), await statusOf(id)]).toEqual(["new", "partly_reverted"]);
    expect((await json("changes", "ls"))[0]).toMatchObject({ reverts: rest.change_id });
    const events = await cluster.events({ reverted_change_id: id });
    expect(events.map(({ code }) => code)).toEqual(["PRS05I", "PRS04I", "PRS04I", "PRS04W"]);
  });

  test("what has changed since gets a warning, not an overwrite", async () => {
    const { change_id: id } = await put([denying("three", "first"), denying("four", "first")]);
    await put([denying("three", "second")]);
    const { status, stderr } = await cluster.run(["changes", "revert", id]);
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining("warning: role/three has changed since"),
    ]);
    expect(await deniedBy("three")).toBe("second");
    await expect(read("role/four")).rejects.toMatchObject({ code: "not_found" });
    expect((await revert(id, { force: true })).resources).toMatchObject([
      { name: "three", action: "deleted" },
    ]);
  });

  test("neither the journal nor the audit log shows a secret, and CSV cells stay text", async () => {
    const withPassword = (password: string) =>
      db("=cmd", {}, { credentials: { app: { password } } });
    const first = await put([withPassword("first-secret")]);
    const { change_id: id } = await put([withPassword("second-secret")]);
    const csv = await cluster.admin("changes", "ls", "--format", "csv");
    expectAbsent(
      "-secret",
      [csv, "=cmd"],
      [await cluster.admin("changes", "show", first.change_id), "<redacted>"],
      [await cluster.admin("changes", "show", id), "=cmd"],
      [await revert(id, { preview: true }), "=cmd"],
      [await cluster.events(), "=cmd"],
    );
    expect(csv).toMatch(new RegExp(`^id,time,.*\r\n${id},.*,updated,db,'=cmd,applied,\r\n`));
  });
});

describe("access", () => {
  const explain = (...args: string[]) =>
    cluster.run(["access", "explain", "--user", "alice", "--db-name", "orders", ...args]);

  test("explain names the rule, and its exit status is the decision", async () => {
    const [allowed, denied, missed] = await Promise.all([
      explain("--db-service", "orders-staging", "--db-user", "app"),
      explain("--db-service", "orders-staging", "--db-user", "postgres"),
      explain("--db-service", "orders-prod", "--db-user", "operator"),
    ]);
    expect(allowed).toMatchObject({ status: 0, stdout: expect.stringMatching(/Role:\s+engineer/) });
    expect(denied).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/Rule:\s+deny.db_users/),
    });
    expect(missed).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(
        /Nearest miss:\s+role "engineer"[^]*Can request:\s+prod-responder/,
      ),
    });
  });

  test("people may ask about themselves, and learn nothing of databases that they cannot see", async () => {
    const api = await cluster.apiAs("bob");
    const ask = async (db_service: string) => {
      const answer = await api.request("GET", "/v1/access/explain", {
        query: { db_service, db_name: "orders" },
      });
      return JSON.parse(JSON.stringify(answer).replaceAll(db_service, "NAME"));
    };
    expect(await ask("orders-prod")).toMatchObject({
      allowed: true,
      provisioning: { mode: "keep" },
    });
    expect(await ask("orders-staging")).toEqual(await ask("no-such-database"));
  });

  test("ls lists who can reach what", async () => {
    expect(await json("access", "ls", "--search", "orders")).toMatchObject([
      {
        user: "alice",
        db_service: "orders-staging",
        role: "engineer",
        db_users: ["*"],
        denied_db_users: ["postgres"],
      },
      {
        user: "bob",
        db_service: "orders-prod",
        role: "analyst",
        db_users: ["bob"],
        provisioned: true,
      },
    ]);
  });

  test("test needs no server, fails on a wrong expectation, and refuses a misspelt name", async () => {
    const file = packagePath("examples/access-tests.yaml");
    const text = (await readFile(file, "utf8")).replace("resources: [policy]", "");
    const variant = (from: string, to: string) =>
      runCli(["access", "test", "-", packagePath("examples/policy")], {
        input: text.replace(from, to),
      });
    const [good, wrong, misspelt] = await Promise.all([
      runCli(["access", "test", file]),
      variant("expect: deny", "expect: allow"),
      variant("user: bob", "user: bop"),
    ]);
    expect(good).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("5 passed, 0 failed"),
    });
    expect(wrong).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('stdin:10:5: expected allow, but role "engineer" denies'),
    });
    expect(misspelt).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Did you mean "bob"?'),
    });
  });
});
