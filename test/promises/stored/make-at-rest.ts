// Uses the built product as a small company would, and keeps what it wrote.
import { cp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { addToken, startAgent } from "../../support/agent.js";
import { startCluster, type Cluster } from "../../support/cluster.js";
import { addApp, addKey } from "../../support/mfa-devices.js";
import type { Person } from "../../support/person.js";
import { ALL_RESOURCES, ask, HOME, replaceIn } from "./fixture.js";
import { dumpAsSharedDatabase, ENV, finish, publishStub } from "./making.js";

const ADMINISTRATOR_ASKS = [
  ALL_RESOURCES,
  "changes ls --format json",
  "mfa ls --user alice --format json",
  "tokens ls --format json",
  "agents ls --format json",
  "auth ls --format json",
  "recordings ls --format json",
  "releases ls --format json",
];
const ALICE_ASKS = [
  "status --format json",
  "request ls --format json",
  "update keys --format json",
];

const RESOURCES = `
kind: role
version: v7
metadata: { name: analyst, description: "Liest Gehälter nicht" }
spec:
  options: { create_db_user_mode: keep, max_session_ttl: 8h }
  allow:
    db_labels: { env: test }
    db_names: [postgres]
    db_permissions: [{ match: { schema: public }, permissions: [SELECT] }]
    request: { roles: [auditor] }
---
{ kind: user, version: v2, metadata: { name: alice }, spec: { roles: [analyst], traits: { team: [sales] } } }
---
kind: db
version: v3
metadata: { name: legacy, labels: { env: prod } }
spec: { protocol: postgres, uri: "127.0.0.1:1", credentials: { app: { password: not-a-real-password } } }
---
kind: db_object_import_rule
version: v1
metadata: { name: everything }
spec:
  database_labels: [{ name: "*", values: ["*"] }]
  mappings: [{ match: { table_names: ["*"] }, add_labels: { schema: "{{obj.schema}}" } }]
---
kind: oidc
version: v3
metadata: { name: example }
spec:
  issuer_url: https://sso.example.com
  client_id: postern
  client_secret: not-a-real-secret
  redirect_url: https://postern.example.com/v1/webapi/oidc/callback
  claims_to_roles: [{ claim: groups, value: analysts, roles: [analyst] }]
---
{ kind: login_rule, version: v1, metadata: { name: groups }, spec: { traits_map: { groups: [external.groups] } } }
---
{ kind: audit_config, spec: { max_parameter_bytes: 4096 } }
`;

export async function make(folder: string): Promise<void> {
  const cluster = await startCluster({ env: ENV });
  try {
    const { alice, totpSecret } = await useProduct(cluster);
    const notes = {
      totp_secret: totpSecret,
      administrator: await ask(ADMINISTRATOR_ASKS, (args) => cluster.admin(...args)),
      alice: await ask(ALICE_ASKS, (args) => alice.cli(...args)),
    };
    const backup = join(cluster.folder, "backup.json");
    await cluster.admin("backup", backup);
    await cluster.server.stop();
    const made = new Date();

    await cp(cluster.dataDir, join(folder, "data"), { recursive: true });
    await cp(alice.env.POSTERN_HOME, join(folder, "profile"), { recursive: true });
    await replaceIn(join(folder, "profile"), alice.home, HOME);
    await cp(backup, join(folder, "backup.json"));
    await writeFile(join(folder, "shared.sql"), await dumpAsSharedDatabase(cluster, backup));
    await finish(folder, cluster, { ...notes, made });
  } finally {
    await cluster.stop();
  }
}

async function useProduct(cluster: Cluster): Promise<{ alice: Person; totpSecret: string }> {
  await cluster.create(RESOURCES, {
    kind: "db",
    version: "v3",
    metadata: { name: "main", labels: { env: "test" } },
    spec: {
      protocol: "postgres",
      uri: `127.0.0.1:${cluster.postgres.port}`,
      admin_user: { name: "postgres" },
    },
  });
  await cluster.admin("users", "add", "bob", "--roles", "auditor");
  await cluster.admin("lock", "--user", "bob", "--message", "On leave", "--ttl", "24h");
  await addToken(cluster);
  const agent = await startAgent(cluster, { name: "agent.example.com", env: ENV });
  await agent.process.stop();

  const alice = await (await cluster.person("alice")).login();
  await alice.cli("db", "login", "main", "--db-name", "postgres");
  await alice.cli("request", "create", "--roles", "auditor", "--reason", "Year end", "--nowait");
  const client = await cluster.connect("alice", { dbUser: "alice" });
  await client.query("SELECT $1::text, $2::int", ["Zoë", null]);
  await client.query("SELECT 1 / 0").catch(() => undefined);
  await client.end();
  await cluster.event({ event: "db.session.user.deactivate" });

  await alice.cli("update", "trust", await publishStub(cluster, "0.0.1"));
  await cluster.admin("autoupdate", "agents", "target", "0.0.1");
  await cluster.admin("autoupdate", "agents", "enable");

  // The log goes on in a second file.
  await cluster.restart();
  await cluster.create({ kind: "cluster_auth_preference", spec: { second_factor: "optional" } });
  const api = await cluster.apiAs("alice");
  return { alice, totpSecret: await addApp(api, await addKey(api)) };
}
