// Stops the built product while people are logged in or halfway there, and keeps what it wrote.
import { cp, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { addToken, startAgent } from "../../support/agent.js";
import { startCluster, type Cluster } from "../../support/cluster.js";
import { addKey } from "../../support/mfa-devices.js";
import { PASSWORD } from "../../support/person.js";
import { startSamlProvider, type SamlProvider } from "../../support/sso/saml-provider.js";
import { Visitor } from "../../support/sso/visitor.js";
import { ALL_RESOURCES, ask, HOME, replaceIn } from "./fixture.js";
import { ACS, LATER_RELEASE, typeInTerminal, startCollector } from "./in-use.js";
import { dumpAsSharedDatabase, ENV, finish, publishStub } from "./making.js";
import { logIn, typeInShell } from "./web.js";

const ADMINISTRATOR_ASKS = [ALL_RESOURCES, "users ls --format json", "auth ls --format json"];

const CONNECTORS = `
kind: github
version: v3
metadata: { name: github }
spec:
  client_id: postern
  client_secret: not-a-real-secret
  teams_to_roles: [{ organization: example, team: dba, roles: [access] }]
---
{ kind: cluster_auth_preference, spec: { second_factor: optional } }
`;

export async function make(folder: string): Promise<void> {
  const collector = await startCollector();
  const cluster = await startCluster({ env: ENV, config: collector.config, postgres: false });
  const { cert } = await cluster.api.request("GET", "/v1/sso/saml/export");
  const provider = await startSamlProvider(`https://${cluster.proxy}${ACS}`, cert);
  try {
    for (const name of ["alice", "bob", "carol", "dave"]) await cluster.addUser(name);
    await cluster.create(CONNECTORS);
    await cluster.admin("auth", "rotate", "--type", "user", "--manual", "--phase", "init");
    const notes = {
      ...(await useClients(cluster, join(folder, "clients"))),
      ...(await leaveHalfDone(cluster)),
      saml: { cert, ...(await signOn(cluster, provider)) },
      administrator: await ask(ADMINISTRATOR_ASKS, (args) => cluster.admin(...args)),
    };
    collector.goDown();
    const backup = join(cluster.folder, "backup.json");
    await cluster.admin("backup", backup);
    const unshipped = (await cluster.event({ event: "backup.create" })).uid;
    // Its ticket lasts a minute, so it comes last.
    const answered = await signOnUntil(cluster, /\/sso\/finish/);
    const made = new Date();
    await cluster.server.stop();

    await cp(cluster.dataDir, join(folder, "data"), { recursive: true });
    await cp(backup, join(folder, "backup.json"));
    let shared;
    const dump = await dumpAsSharedDatabase(cluster, backup, async (options) => {
      shared = await useSharedDatabase(options);
    });
    await writeFile(join(folder, "shared.sql"), dump);
    await finish(folder, cluster, { ...notes, answered, unshipped, shared, made });
  } finally {
    provider.stop();
    collector.stop();
    await cluster.stop();
  }
}

/** An agent, two people's home folders and two identity files, all of which go into `folder`. */
async function useClients(cluster: Cluster, folder: string) {
  const postgres = await cluster.addPostgres("far");
  await cluster.admin("rm", "db/far");
  const keyFile = await publishStub(cluster, LATER_RELEASE);
  const agent = await startAgent(cluster, {
    databases: [{ name: "far", uri: `127.0.0.1:${postgres.port}` }],
    config: { update: { trusted_keys: [keyFile], check_interval: "1s" } },
    name: "agent.example.com",
    env: ENV,
  });

  const alice = await (await cluster.person("alice")).login();
  await alice.cli("db", "login", "far", "--db-user", "postgres", "--db-name", "postgres");
  await typeInTerminal(alice.env, "select 6 * 7 as typed;\r");
  const { cookie, answer } = await logIn(cluster.port, "alice", PASSWORD);
  await typeInShell(cluster.port, cookie, "select 7 * 8 as browsed;\r");
  const { id, counter, pair } = await addKey(await cluster.apiAs("alice"));

  const bob = await (await cluster.person("bob")).login();
  await bob.cli("update", "trust", keyFile);
  for (const who of ["client-tools", "agents"]) {
    await cluster.admin("autoupdate", who, "target", LATER_RELEASE);
  }
  await bob.cli("update");
  // The release is no agent, and so goes on record as one that failed.
  await cluster.admin("autoupdate", "agents", "enable");
  await cluster.event({ event: "agent.update.rollback" });
  await agent.process.stop();

  await cp(agent.dataDir, join(folder, "agent"), { recursive: true });
  for (const { name, home } of [alice, bob]) {
    await cp(home, join(folder, name), { recursive: true });
    await replaceIn(join(folder, name), home, HOME);
  }
  await cluster.person("carol");
  for (const user of ["bob", "carol"]) {
    await cluster.admin("auth", "sign", "--user", user, "--out", join(folder, `${user}.identity`));
  }
  const key = pair.privateKey.export({ format: "jwk" });
  return {
    agent: agent.id,
    release: await readFile(join(folder, "bob/.postern/bin", LATER_RELEASE, "postern.mjs"), "utf8"),
    web_session: { cookie, csrf_token: answer.csrf_token },
    security_key: { id: id.toString("hex"), counter, key },
  };
}

/** A reset revokes carol's identity file and invites her. dave is one failure short of a lock. */
async function leaveHalfDone(cluster: Cluster) {
  const { invitation } = await cluster.api.request("POST", "/v1/users/carol/reset", { body: {} });
  await cluster.person("dave");
  for (let failures = 0; failures < 4; failures++) await logIn(cluster.port, "dave", "wrong");
  const { token, ca_pin } = await addToken(cluster);
  return { invitation: /[\w-]+$/.exec(invitation.url)[0], join: { token, ca_pin } };
}

async function signOn(cluster: Cluster, provider: SamlProvider) {
  const settings = { allow_idp_initiated: true, single_logout_url: `${provider.url}/slo` };
  await cluster.create(provider.connector(settings));
  provider.person = { name: "erin@example.com", attributes: [["groups", "dba"]] };
  const visitor = new Visitor(cluster.api.endpoint.cas);
  const used = await provider.answer();
  await visitor.go(used);
  return {
    cookie: cookieOf(visitor),
    used: used.form,
    pending: await signOnUntil(cluster, /\/saml\/acs/),
  };
}

/** A web login up to the step that matches, and the cookie that ties it to its browser. */
async function signOnUntil(cluster: Cluster, stop: RegExp) {
  const visitor = new Visitor(cluster.api.endpoint.cas);
  const start = `https://${cluster.proxy}/v1/webapi/sso/login?connector=corp`;
  const { url, form } = await visitor.go({ url: start }, stop);
  const { pathname, search } = new URL(url);
  return { path: pathname + search, form, cookie: cookieOf(visitor) };
}

function cookieOf({ cookies }: Visitor): string {
  return [...cookies].map((pair) => pair.join("=")).join("; ");
}

/** A backup holds no web session and no audit log, so a server adds those. */
async function useSharedDatabase(options: object) {
  const member = await startCluster({ ...options, postgres: false, mfa: true });
  try {
    const { cookie } = await logIn(member.port, "bob", PASSWORD);
    const login = await member.event({ event: "user.login" });
    return { cookie, login, made: new Date() };
  } finally {
    await member.stop();
  }
}
