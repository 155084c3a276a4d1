import { existsSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { shellWord } from "../../src/common/shell-word.js";
import type { TestApi } from "../support/api.js";
import { CLI, outputOf, shellInTerminal } from "../support/cli.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { addApp, addKey, codeFor, type Key } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { PASSWORD, type Person } from "../support/person.js";
import { db } from "../support/resources.js";

let cluster: InProcess;
let alice: Person;
let api: TestApi;
let key: Key;
const TARGET = ["-u", "postgres", "-n", "postgres"];
const loginFlags = (user: string) => [
  "login",
  "--proxy",
  cluster.proxy,
  "--user",
  user,
  "--ca-file",
  cluster.caFile,
  "--password-stdin",
];

/** From a new app each time, so that no test waits for a period to pass. */
const freshCode = async () => codeFor(await addApp(api, key), 1);
const confirmed = async (args: string[], env = {}, rest = "") =>
  outputOf(alice.run([...args, "--mfa-stdin"], { env, input: `${await freshCode()}\n${rest}` }));

beforeAll(async () => {
  cluster = await startInProcess({ mfa: true });
  await cluster.addUser("alice", {
    options: { require_session_mfa: true },
    allow: {
      db_labels: { "*": "*" },
      db_users: ["*"],
      db_names: ["*"],
      rules: [{ resources: ["role", "user"], verbs: ["*"] }],
    },
  });
  alice = await cluster.person("alice");
  api = await cluster.apiAs("alice");
  key = await addKey(api);
  const input = Buffer.from(`\ufeff${PASSWORD}\r\n${await freshCode()}\r\n`, "utf16le");
  await outputOf(alice.run(loginFlags("alice"), { input }));
});
afterAll(() => cluster.stop());

it("a script enrols at its first login and manages devices, or fails at once", async () => {
  await cluster.addUser("bob");
  const bob = await cluster.person("bob");
  const bare = await bob.run(loginFlags("bob"), { input: PASSWORD });
  expect(bare).toMatchObject({ status: 1, stderr: expect.stringMatching(/has no code\nhint: /) });

  const enrol = async (args: string[], firstLine: string) => {
    const running = bob.start(args);
    running.type(`${firstLine}\n`);
    const [, secret] = await running.waitFor(/Secret: (\w+)\n/);
    running.type(`${codeFor(secret)}\n`);
    await outputOf(running.finished);
    return secret;
  };
  const first = await enrol(loginFlags("bob"), PASSWORD);
  const second = await enrol(
    ["mfa", "add", "--type", "TOTP", "--name", "my/phone", "--mfa-stdin"],
    codeFor(first, 1),
  );
  // Its standard input stays open, and is not read.
  expect((await bob.start(["mfa", "rm", "app"]).finished).stderr).toMatch(
    /no terminal.*\n.*--mfa-stdin/,
  );
  await outputOf(bob.run(["mfa", "rm", "app", "--mfa-stdin"], { input: codeFor(second, 1) }));
  expect(await bob.cli("mfa", "ls", "-v")).toMatch(
    /^Name +Type +Added at +Last used +ID\n.*\nmy\/phone +TOTP .*\n$/,
  );
  await cluster.admin("mfa", "reset", "bob");
  expect(await cluster.admin("mfa", "ls", "--user", "bob", "--format", "json")).toBe("[]\n");
});

it("a certificate that was signed with no second factor is refused, on record", async () => {
  await expect(cluster.connect("alice")).rejects.toThrow(/asks for MFA for each session/);
  await cluster.event({ code: "TDB00W", user: "alice" });
});

it("db connect refuses a wrong code, and leaves the rest of its input to the shell", async () => {
  const wrong = await alice.run(["db", "connect", "main", ...TARGET, "--mfa-stdin"], {
    input: "00000x\nSELECT 1;",
  });
  expect(wrong).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("wrong") });
  expect(await confirmed(["db", "connect", "main", ...TARGET], {}, "SELECT 6 * 7;\n")).toContain(
    "42",
  );
});

it("db exec asks once for several databases", async () => {
  const uri = `127.0.0.1:${cluster.postgres.port}`;
  await cluster.create(db("twin", {}, { uri }));
  const output = await confirmed(["db", "exec", "SELECT 6 * 7", "--dbs", "main,twin", ...TARGET]);
  expect(output).toMatch(/\[main\] +42[^]*\[twin\] +42/);
});

it("a tunnel serves 20 connections to several databases on one code, until its device is locked", async () => {
  const tunnel = alice.start(["proxy", "db", "main", "--tunnel", "--mfa-stdin"], {
    input: await freshCode(),
  });
  onTestFinished(async () => void (await tunnel.stop()));
  const [, port] = await tunnel.waitFor(/127\.0\.0\.1:(\d+)\D/);
  const open = async (database: string) => {
    const client = new pg.Client({ host: "127.0.0.1", port, user: "postgres", database });
    const ended = new Promise<Error>((resolve) => client.on("error", resolve));
    await client.connect();
    await client.query("SELECT 'through the tunnel'");
    return { ended };
  };
  const sessions = await Promise.all(
    Array.from({ length: 20 }, (_, n) => open(n % 2 ? "postgres" : "template1")),
  );

  const { mfa_device_uuid: device } = await cluster.event({ event: "mfa.add" });
  const events = await cluster.events({
    with_mfa: device,
    db_query: "SELECT 'through the tunnel'",
  });
  expect(events).toHaveLength(20);
  await cluster.admin("lock", "--mfa-device", device, "--message", "Lost phone");
  for (const { ended } of sessions) expect((await ended).message).toMatch(/locked: Lost phone/);
  await expect(open("postgres")).rejects.toThrow(/locked|second factor/);
  await alice.cli("db", "ls");
});

it("users rm asks once for several, and edit asks before the editor opens", async () => {
  await Promise.all(["one", "two"].map((name) => cluster.addUser(name)));
  expect(await confirmed(["users", "rm", "one,two"])).toMatch(/one has been.*\n.*two has been/);

  const mark = join(cluster.folder, "editor-ran");
  const env = { MARK: mark, EDITOR: 'touch "$MARK"; sed -i.old "s/allow:/deny:/"' };
  const refusal = await alice.run(["edit", "role/one", "--mfa-stdin"], { env, input: "00000x" });
  expect([refusal.status, existsSync(mark)]).toEqual([1, false]);
  expect(await confirmed(["edit", "role/one"], env)).toMatch(/updated/);
});

describeWith("script", "at a terminal", () => {
  it("a code is asked for though standard input is a pipe, and again after a wrong one", async () => {
    const role = JSON.stringify({ kind: "role", version: "v7", metadata: { name: "piped" } });
    const [json, node, cli] = [role, process.execPath, CLI].map(shellWord);
    const terminal = shellInTerminal(`echo ${json} | ${node} ${cli} create -`, { env: alice.env });
    await terminal.waitFor(/Code from/);
    terminal.type("00000x\r");
    await terminal.waitFor(/wrong[^]*Code from/);
    terminal.type(`${await freshCode()}\r`);
    expect(await outputOf(terminal.finished)).toMatch(/piped.* created/);
  });
});
