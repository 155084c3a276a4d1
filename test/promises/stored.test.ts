// Every release must open what every earlier one stored. A fixture is never edited or removed.
import { createPrivateKey } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { VERSION } from "../../src/common/package.js";
import { checkEvents, readEvents } from "../support/audit-files.js";
import { codeFor, Key } from "../support/mfa-devices.js";
import { describeWith } from "../support/needs.js";
import { startPostgres } from "../support/postgres.js";
import { ALL_RESOURCES, FIXTURES } from "./stored/fixture.js";
import { ACS, LATER_RELEASE, startCollector, typeInTerminal } from "./stored/in-use.js";
import { Sample } from "./stored/sample.js";
import { call, logIn, SESSION, typeInShell } from "./stored/web.js";

const MAKERS = {
  ".": () => import("./stored/make-at-rest.js"),
  "in-use": () => import("./stored/make-in-use.js"),
};
const ARROW_UP = "\x1b[A";

const isMissing = (name: string) => !existsSync(join(FIXTURES, VERSION, name, "manifest.json"));
const secondsSince = (time: string) => Math.floor((Date.now() - Date.parse(time)) / 1000);
const eventsIn = (output: string) =>
  output
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

if (process.env.POSTERN_TEST_MAKE_FIXTURE === "1") {
  for (const [name, maker] of Object.entries(MAKERS)) {
    if (!isMissing(name)) continue;
    const folder = join(FIXTURES, VERSION, name);
    // A maker that failed has left a part.
    await rm(folder, { recursive: true, force: true });
    await (await maker()).make(folder);
  }
}

it("has the samples of this version; POSTERN_TEST_MAKE_FIXTURE=1 makes them", () => {
  expect(Object.keys(MAKERS).filter(isMissing)).toEqual([]);
});

for (const version of readdirSync(FIXTURES)) {
  const folder = join(FIXTURES, version);
  describeWith("faketime", `what ${version} stored`, () => testAtRest(folder));
  describeWith(["faketime", "script"], `what ${version} had in use`, () =>
    testInUse(join(folder, "in-use")),
  );
}

function testAtRest(folder: string) {
  const sample = new Sample(folder, { clients: "profile", home: ".", profile: "profile" });
  const { manifest } = sample;
  const resources = { [ALL_RESOURCES]: manifest.administrator[ALL_RESOURCES] };
  // In whole periods of an authenticator, and to after those whose codes have been used.
  const periodsBack = Math.floor(secondsSince(manifest.made) / 30) - 4;
  beforeAll(() => sample.turnClockBack(periodsBack * 30));

  describe("its data folder", () => {
    let server;
    beforeAll(async () => void (server = await sample.start("--data-dir data")));
    afterAll(() => server.end());

    it("holds the same resources, changes, devices, tokens, agents, CAs and sessions", async () => {
      await sample.expectAnswers(manifest.administrator, "--data-dir data ");
    });

    it("has a log that is found, goes on and verifies", async () => {
      const found = await sample.run("audit search --data-dir data --grep Zoë --format json");
      expect(JSON.parse(found)).toMatchObject({
        user: "alice",
        db_query_parameters: ["Zoë", null],
      });
      const written = [];
      for await (const { event, uid } of readEvents(join(folder, "data"))) {
        if (event !== "audit.checkpoint") written.push(uid);
      }
      const all = eventsIn(await sample.run("audit search --data-dir data --format json"));
      expect(all.slice(0, written.length).map(({ uid }) => uid)).toEqual(written);
      expect(await sample.run("audit verify --data-dir data")).toContain("The audit log is intact");
      await checkEvents(sample.at("data"));
    });

    it("takes the login in its profile, which still has its database", async () => {
      await sample.expectAnswers(manifest.alice);
      expect(await sample.run("db env main")).toContain(`PGPORT=${sample.port}`);
    });

    it("takes the same password and authenticator", async () => {
      await sample.run("logout");
      const input = `${manifest.password}\n${codeFor(manifest.totp_secret, -periodsBack)}\n`;
      const login = `login --proxy 127.0.0.1:${sample.port} --user alice --password-stdin`;
      await sample.run(login, { input });
      expect(await sample.run("db ls")).toContain("main");
    });
  });

  it("its backup restores", async () => {
    await sample.startOnBackup();
    await sample.expectAnswers(resources, "--data-dir restored ");
  });

  it("its shared database opens", async () => {
    await sample.startOnSharedDatabase();
    await sample.expectAnswers(resources, "--data-dir member ");
  });
}

function testInUse(folder: string) {
  const places = { clients: "clients", home: "clients/alice", profile: "clients/alice/.postern" };
  const sample = new Sample(folder, places);
  const { manifest } = sample;
  const { saml, password } = manifest;
  const web = (route: string, sent?: object) => call(sample.port, route, sent);
  const userOf = async (cookie: string) => (await web(`GET ${SESSION}`, { cookie })).answer.user;

  async function expectSecurityKey() {
    const { id, counter, key } = manifest.security_key;
    const pair = { privateKey: createPrivateKey({ key, format: "jwk" }) };
    const held = Object.assign(new Key(), { id: Buffer.from(id, "hex"), counter, pair });
    const { cookie } = await logIn(sample.port, "alice", password, held);
    expect(await userOf(cookie)).toBe("alice");
  }

  describe("its data folder", () => {
    let collector, server, signedOn;
    beforeAll(async () => {
      collector = await startCollector();
      await sample.write("server.yaml", collector.config);
      sample.turnClockBack(secondsSince(manifest.made));
      server = await sample.start("--data-dir data -c server.yaml");
      // At once, since its ticket lasts a minute.
      signedOn = await web(`GET ${manifest.answered.path}`, manifest.answered);
    });
    afterAll(() => server.end().finally(collector.stop));

    it("finishes a single sign-on that its provider had answered", async () => {
      expect(await userOf(signedOn.cookie)).toBe("erin@example.com");
    });

    it("finishes one that was still at its provider, and takes no answer twice", async () => {
      const { location } = await web(`POST ${ACS}`, saml.pending);
      const { cookie } = await web(`GET ${location}`, { cookie: saml.pending.cookie });
      expect(await userOf(cookie)).toBe("erin@example.com");
      expect((await web(`POST ${ACS}`, { form: saml.used })).answer).toContain("been used before");
    });

    it("knows since when the provider's user has had the name", async () => {
      const erin = (all) => all.find(({ metadata }) => metadata.name === "erin@example.com");
      const now = JSON.parse(await sample.run("get user --data-dir data --format json"));
      expect(erin(now).spec).toMatchObject(erin(manifest.administrator[ALL_RESOURCES]).spec);
    });

    it("ends the provider's session at a logout", async () => {
      const { cookie } = saml;
      const { csrf_token } = (await web(`GET ${SESSION}`, { cookie })).answer;
      const headers = { "x-csrf-token": csrf_token };
      const { answer } = await web(`DELETE ${SESSION}`, { cookie, headers });
      expect(answer.logout_url).toContain("/slo?SAMLRequest=");
    });

    it("takes the web session, with the CSRF token that its page holds", async () => {
      const { cookie, csrf_token } = manifest.web_session;
      const { answer } = await web(`GET ${SESSION}`, { cookie });
      expect(answer).toMatchObject({ user: "alice", csrf_token });
    });

    it("takes the security key", expectSecurityKey);

    it("takes an identity file, and not one that was revoked", async () => {
      await sample.run("db ls --identity clients/bob.identity");
      const { stderr } = await sample.attempt("db ls --identity clients/carol.identity");
      expect(stderr).toContain("this login was ended");
    });

    it("takes the invitation, and still counts failed logins", async () => {
      await web(`POST /v1/webapi/invitations/${manifest.invitation}`, { body: { password } });
      expect((await logIn(sample.port, "carol", password)).answer.user).toBe("carol");
      await logIn(sample.port, "dave", "wrong");
      expect((await logIn(sample.port, "dave", password)).answer.error.message).toContain("locked");
    });

    it("sends a sink the events that it had missed", async () => {
      await expect.poll(() => collector.received).toContain(manifest.unshipped);
    });

    it("serves its release, which a client that has fetched it still runs", async () => {
      const served = await web(`GET /v1/webapi/releases/postern-${LATER_RELEASE}.mjs`);
      expect(served.answer).toBe(manifest.release);
      const env = { POSTERN_HOME: sample.at("clients/bob/.postern") };
      expect(await sample.run("db ls", { env })).toBe(`${LATER_RELEASE}\n`);
    });

    it("lets a new agent join with the unused token", async () => {
      const { token, ca_pin } = manifest.join;
      const joining = `--proxy 127.0.0.1:${sample.port} --token ${token} --ca-pin ${ca_pin}`;
      const agent = await sample.start(`--roles db --data-dir joined --name joined ${joining}`);
      onTestFinished(agent.end);
      expect(await sample.run("agents ls --data-dir data")).toContain("joined");
    });

    it("has an agent that comes back with no token, and carries shells that recall", async () => {
      await sample.run("auth sign --data-dir data --format db --host 127.0.0.1 --out postgres");
      const read = (ending) => readFile(sample.at(`postgres.${ending}`), "utf8");
      const postgres = await startPostgres({
        tls: { cert: await read("crt"), key: await read("key") },
      });
      onTestFinished(() => postgres.stop());
      const databases = [{ name: "far", uri: `127.0.0.1:${postgres.port}` }];
      await sample.write("agent.yaml", { db_service: { databases } });
      const agent = await sample.start("--roles db --data-dir clients/agent -c agent.yaml");
      onTestFinished(agent.end);
      expect(agent.stderr).toContain(`"id":"${manifest.agent}"`);
      await agent.waitFor(/the target failed its health check/);

      // The last entry is the `\q` that left the shell.
      const keys = `${ARROW_UP}${ARROW_UP}\r`;
      const { cookie } = manifest.web_session;
      expect(await typeInShell(sample.port, cookie, keys)).toMatch(/browsed[^]* 56/);
      expect(await typeInTerminal(sample.env, keys)).toMatch(/typed[^]* 42/);
    });

    it("has an entry in the service file that a logout removes", async () => {
      const services = () => readFile(sample.at("clients/alice/.pg_service.conf"), "utf8");
      expect(await services()).toContain("far]");
      await sample.run("db logout far");
      expect(await services()).toBe("");
    });
  });

  it("its backup restores the users, the connectors, the CAs and the keys", async () => {
    await sample.startOnBackup();
    await sample.expectAnswers(manifest.administrator, "--data-dir restored ");
    expect(await sample.run("saml export --data-dir restored")).toContain(saml.cert.trim());
    await expectSecurityKey();
  });

  it("its shared database has the web session, and a log that is found and verifies", async () => {
    const { made, cookie, login } = manifest.shared;
    sample.turnClockBack(secondsSince(made));
    await sample.startOnSharedDatabase();
    expect(await userOf(cookie)).toBe("bob");
    const all = eventsIn(await sample.run("audit search --data-dir member --format json"));
    expect(all).toContainEqual(expect.objectContaining(login));
    expect(await sample.run("audit verify --data-dir member")).toContain("The audit log is intact");
  });
}
