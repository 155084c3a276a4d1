import { mkdtemp, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, it, onTestFinished } from "vitest";
import {
  appUrl,
  enterLine,
  startBrowser,
  terminalText,
  type TestBrowser,
} from "../support/browser.js";
import { outputOf, runCli, startCli, type Running } from "../support/cli.js";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { codeFor } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { Person } from "../support/person.js";
import { freePort } from "../support/server-process.js";
import { startGithub, type GithubStandIn } from "../support/sso/github.js";
import {
  CLIENT_SECRET,
  startOidcProvider,
  type OidcProvider,
} from "../support/sso/oidc-provider.js";
import { startSamlProvider, type SamlProvider } from "../support/sso/saml-provider.js";
import { Visitor } from "../support/sso/visitor.js";

const BY_CLAIM = {
  kind: "role",
  version: "v7",
  metadata: { name: "by-claim" },
  spec: {
    allow: {
      db_labels: { "*": "*" },
      db_users: ["postgres"],
      db_names: ["{{external.databases}}", "{{external.github_teams}}"],
    },
  },
};

let cluster: InProcess;
let oidc: OidcProvider;
let saml: SamlProvider;
let github: GithubStandIn;

beforeAll(async () => {
  cluster = await startInProcess();
  const api = `https://${cluster.proxy}/v1/webapi`;
  [oidc, saml, github] = await Promise.all([
    startOidcProvider(`${api}/oidc/callback`),
    startSamlProvider(`${api}/saml/acs/corp`, await cluster.admin("saml", "export")),
    startGithub(),
  ]);
  oidc.person = { sub: "1", email: "ona@example.com", groups: ["dba"], databases: ["postgres"] };
  saml.person = {
    name: "sam@example.com",
    attributes: [
      ["groups", "dba"],
      ["databases", "postgres"],
    ],
  };
  github.person = { login: "octo", id: 1, teams: ["example/postgres"] };

  const [secret, githubSecret, metadata] = ["secret.txt", "github.txt", "metadata.xml"].map(
    (name) => join(cluster.folder, name),
  );
  await writeFile(secret, `${CLIENT_SECRET}\r\n`);
  await writeFile(githubSecret, "github secret");
  await writeFile(metadata, `\ufeff${saml.metadata}`, "utf16le");
  const configure = (...args: string[]) => cluster.admin("sso", "configure", ...args);
  await cluster.create(
    BY_CLAIM,
    await configure(
      "oidc",
      "-p",
      "okta",
      "--issuer-url",
      oidc.url,
      "--id",
      "postern",
      "--secret-file",
      secret,
      "-r",
      "groups,dba,by-claim",
    ),
    await configure(
      "saml",
      "-p",
      "adfs",
      "-n",
      "corp",
      "-e",
      metadata,
      "--single-logout-url",
      `${saml.url}/slo`,
      "-r",
      "groups,dba,by-claim",
      "-r",
      'groups,"CN=a,DC=b",editor',
    ),
    await configure(
      "github",
      "--endpoint-url",
      github.url,
      "--id",
      "postern",
      "--secret-file",
      githubSecret,
      "-r",
      "example,*,by-claim",
    ),
  );
});
afterAll(async () => {
  for (const provider of [oidc, saml, github]) provider.stop();
  await cluster.stop();
});

const newPerson = async () => new Person("", await mkdtemp(join(cluster.folder, "home-")), cluster);
const loginArgs = (...flags: string[]) => [
  "login",
  "--proxy",
  cluster.proxy,
  "--ca-file",
  cluster.caFile,
  "--browser",
  "none",
  ...flags,
];
const linkOf = async (command: Running) => (await command.waitFor(/ {2}(http:\S+)\n/))[1];
const visit = (url: string) => new Visitor(cluster.api.endpoint.cas).go({ url });
const prefer = (spec: object) =>
  cluster.create({ kind: "cluster_auth_preference", spec: { second_factor: "off", ...spec } });

it.each([
  ["okta", "ona@example.com"],
  ["corp", "sam@example.com"],
  ["github", "octo"],
])("login --auth %s reaches the database that a claim names, and no other", async (auth, user) => {
  const person = await newPerson();
  const login = person.start(loginArgs("--auth", auth));
  const url = await linkOf(login);
  expect((await visit(new URL("/callback?code=stray", url).href)).status).toBe(404);
  expect((await visit(url)).page).toContain(`Logged in as ${user}`);
  expect(await outputOf(login.finished)).toContain(user);

  const query = (name: string) =>
    person.run([
      "db",
      "exec",
      "select 6 * 7",
      "--dbs",
      "main",
      "--db-user",
      "postgres",
      "--db-name",
      name,
    ]);
  expect(await outputOf(query("postgres"))).toContain("42");
  expect(await query("template1")).toMatchObject({ status: 1 });
});

it("uses the default connector, a chosen callback, and single logout", async () => {
  await prefer({ type: "saml", allow_local_auth: false });
  const [person, port] = [await newPerson(), await freePort()];
  const login = person.start(
    loginArgs("--bind-addr", `127.0.0.1:${port}`, "--callback", `http://localhost:${port}`),
  );
  const url = await linkOf(login);
  expect(url).toContain(`//localhost:${port}/`);
  await visit(url);
  expect(await outputOf(login.finished)).toContain("sam@example.com");

  const opener = join(person.home, "opener");
  await writeFile(opener, '#!/bin/sh\necho "$1" > "$0.link"\n', { mode: 0o700 });
  await outputOf(person.run(["logout"], { env: { BROWSER: opener } }));
  await expect
    .poll(() => readFile(`${opener}.link`, "utf8"))
    .toContain(`${saml.url}/slo?SAMLRequest=`);

  const password = await person.run(loginArgs("--user", "x", "--password-stdin"), { input: "x" });
  expect(password.stderr).toContain("allow_local_auth");
  await prefer({ allow_local_auth: false });
  expect(await person.run(loginArgs())).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("okta, corp, github"),
  });
  await prefer({});
});

it("with the default settings, someone enrols a device after single sign-on, and needs it for a session", async () => {
  await cluster.create({ kind: "cluster_auth_preference", spec: { require_session_mfa: true } });
  onTestFinished(() => prefer({}));
  const person = await newPerson();
  const login = person.start(loginArgs("--auth", "okta"));
  await visit(await linkOf(login));
  await outputOf(login.finished);
  const exec = ["db", "exec", "select 'with a code'", "--dbs", "main", "-u", "postgres"];
  expect((await person.run(exec)).stderr).toMatch(/has no MFA device.*\n.*postern mfa add/);

  const adding = person.start(["mfa", "add", "--type", "totp", "--mfa-stdin"]);
  const [, secret] = await adding.waitFor(/Secret: (\w+)\n/);
  adding.type(`${codeFor(secret)}\n`);
  await outputOf(adding.finished);
  await outputOf(person.run([...exec, "--mfa-stdin"], { input: codeFor(secret, 1) }));
  const { mfa_device_uuid } = await cluster.event({ event: "mfa.add", user: "ona@example.com" });
  await cluster.event({ db_query: "select 'with a code'", with_mfa: mfa_device_uuid });
});

it.each([
  [["sso", "configure", "github", "--secret=hunter2"], /--secret-file.*prompt/],
  [["login", "--invitation", "https://example.com/web/invite/hunter2"], /prompt.*--password-stdin/],
])("%j is refused, and the secret is not repeated", async (args, hint) => {
  const { status, stdout, stderr } = await runCli(args);
  expect([status, stderr]).toEqual([2, expect.stringMatching(hint)]);
  expectAbsent("hunter2", [stdout + stderr, hint]);
});

it("tells of a refusal in the browser and in the terminal", async () => {
  const { person } = github;
  github.person = { ...person, teams: [] };
  const login = (await newPerson()).start(loginArgs("--auth", "github"));
  expect((await visit(await linkOf(login))).page).toContain("gives octo no role");
  github.person = person;
  expect(await login.finished).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("gives octo no role"),
  });
});

it("sso test shows the claims and the mapping, and saves nothing", async () => {
  const trial = async (input: string, ...flags: string[]) => {
    const env = { POSTERN_DATA_DIR: cluster.dataDir };
    const command = startCli(["sso", "test", "--browser", "none", ...flags], { env, input });
    await visit(await linkOf(command));
    return command.finished;
  };
  const { person } = oidc;
  oidc.person = { sub: "2", email: "trial@example.com", groups: ["DBA"] };
  const before = [
    await cluster.api.request("GET", "/v1/resources/all"),
    await cluster.events({ event: "cert.create" }),
  ];

  const failed = await trial(await cluster.admin("get", "oidc/okta"));
  expect(failed).toMatchObject({ status: 1, stderr: expect.stringContaining("no role") });
  expect(failed.stdout).toMatch(/^groups +DBA$[^]*^groups +dba +nothing$/m);

  const rule = {
    kind: "login_rule",
    metadata: { name: "r" },
    spec: { traits_map: { groups: "strings.lower(external.groups)" } },
  };
  const passed = await trial(JSON.stringify([oidc.connector({}, "new"), rule]), "--format", "json");
  oidc.person = person;
  expect(JSON.parse(passed.stdout)).toMatchObject({
    success: true,
    claims: { groups: ["DBA"] },
    traits: { groups: ["dba"] },
    roles: ["access"],
  });
  expect([
    await cluster.api.request("GET", "/v1/resources/all"),
    await cluster.events({ event: "cert.create" }),
  ]).toEqual(before);
  expect(await cluster.events({ event: "sso.test" })).toMatchObject([
    { code: "PSO01W" },
    { code: "PSO01I" },
  ]);
});

describeWith("chromium", "in Chromium", () => {
  let browser: TestBrowser;
  const open = (url: string, ...more: string[]) =>
    browser.visit(url, {
      alsoReaches: [`https://${cluster.proxy}`, oidc.url, saml.url, github.url, ...more],
    });

  beforeAll(async () => {
    browser = await startBrowser();
  });
  afterEach(() => browser.closeWindows());
  afterAll(() => browser.stop());

  async function reachDatabaseBy(display: string) {
    const page = await open(
      appUrl(cluster, "/web/terminal?db=main&db_user=postgres&db_name=postgres"),
    );
    await page.getByRole("link", { name: `Log in with ${display}` }).click();
    await page.getByRole("button", { name: "Connect" }).click();
    await page.getByText("Connected", { exact: true }).waitFor();
    await enterLine(page, "select 6 * 7;");
    await expect.poll(() => terminalText(page)).toContain("42");
    return page;
  }

  it.each(["Okta", "GitHub"])("the button for %s leads to the page asked for", async (display) => {
    await reachDatabaseBy(display);
  });

  it("so does that of a SAML provider, which a logout then reaches too", async () => {
    const page = await reachDatabaseBy("Microsoft");
    await page.goto(`https://${cluster.proxy}/web/`);
    await page.getByRole("button", { name: "Log out" }).click();
    await expect.poll(() => saml.loggedOut).toEqual(["sam@example.com"]);
  });

  it("completes the CLI's login, with a posted SAML request", async () => {
    await cluster.create(saml.connector({ preferred_request_binding: "http-post" }));
    const login = (await newPerson()).start(loginArgs("--auth", "corp"));
    const page = await open(await linkOf(login));
    await page.getByRole("heading", { name: "Logged in as sam@example.com" }).waitFor();
    expect((await login.finished).status).toBe(0);
  });
});
