import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { createAuthority, Issuer } from "../../src/pki/x509.js";
import { startAgent } from "../support/agent.js";
import type { Cluster } from "../support/cluster.js";
import { expectAbsent } from "../support/expectations.js";
import { READY } from "../support/logs.js";
import { startPostgres, type Postgres } from "../support/postgres.js";
import { db } from "../support/resources.js";
import { signerOf, startManagedServer } from "./managed-server.js";
import {
  ASSUMED_KEY,
  AZURE_SECRET,
  GOOGLE_ACCOUNT,
  startProviders,
  xml,
  type Providers,
} from "./providers.js";

const AZURE_TOKEN = "entra:https://ossrdbms-aad.database.windows.net/.default";
const SQL_LOGIN = "https://www.googleapis.com/auth/sqlservice.login";
const ROLE = "arn:aws:iam::123456789012:role/databases";
const aws = { region: "eu-west-1" };
const gcp = { project_id: "shop", instance_id: "orders" };

let providers: Providers;
let cluster: Cluster;
let postgres: Postgres;
let config;
let rds, azure, cloudSql, impostor, otherAuthority;

const at = (server, host = "127.0.0.1") => `${host}:${server.port}`;
async function whoAmI(service: string, dbUser: string, user = "ann") {
  const client = await cluster.connect(user, { service, dbUser });
  const { rows } = await client.query("SELECT current_user AS name").finally(() => client.end());
  return rows[0].name;
}

async function hasRdsIam(user: string) {
  const members = await postgres.sql(
    "SELECT pg_get_userbyid(member) AS name FROM pg_auth_members WHERE roleid = 'rds_iam'::regrole",
  );
  return members.some(({ name }) => name === user);
}

async function reload(cloud: object) {
  const before = (await cluster.events({ event: "config.reload" })).length;
  await cluster.configure({ ...config, cloud: { ...config.cloud, ...cloud } });
  cluster.server.child.kill("SIGHUP");
  await expect.poll(() => cluster.events({ event: "config.reload" })).toHaveLength(before + 1);
}

beforeAll(async () => {
  [providers, postgres] = await Promise.all([startProviders(), startPostgres()]);
  await postgres.sql(`
    CREATE ROLE rds_iam; CREATE ROLE reader LOGIN IN ROLE rds_iam; CREATE ROLE plain LOGIN;
    CREATE ROLE keeper LOGIN CREATEROLE; GRANT rds_iam TO keeper WITH ADMIN OPTION;
    CREATE ROLE "reader@old" LOGIN; CREATE ROLE "reader@shop.iam" LOGIN;
    CREATE ROLE "postern@shop.iam" LOGIN`);
  const { certify, cloud } = providers;
  const local = certify("db", ["127.0.0.1", "localhost"]);
  otherAuthority = new Issuer(await createAuthority("other", "other"));
  const serve = (tls, accepts) => startManagedServer(postgres.port, tls, accepts);
  rds = await serve(local, async (login, port) =>
    (await hasRdsIam(login.user)) ? signerOf(login, port) !== undefined : login.token === "stored",
  );
  azure = await serve(local, ({ token }) => [AZURE_TOKEN, "stored"].includes(token));
  cloudSql = await serve(
    certify("shop:orders", ["1-abc.europe-west1.sql.goog"]),
    ({ user, token }) => token === `google:${user}.gserviceaccount.com:${SQL_LOGIN}`,
  );
  impostor = await serve(certify("db", ["127.0.0.1"], otherAuthority), () => true);

  config = {
    cloud: {
      aws: { ...cloud.aws, database_hosts: ["127.0.0.*"] },
      azure: { ...cloud.azure, database_hosts: ["127.0.0.1"] },
      gcp: await providers.gcp(),
    },
    db_service: {
      databases: [
        { name: "rds", uri: at(rds), aws, credentials: { plain: { password: "stored" } } },
        { name: "azure", uri: at(azure), azure: { name: "new" } },
        { name: "single", uri: at(azure), azure: { name: "old", is_flexi_server: false } },
        { name: "cloud-sql", uri: at(cloudSql), gcp },
        { name: "other-instance", uri: at(cloudSql), gcp: { ...gcp, instance_id: "billing" } },
      ],
    },
  };
  cluster = await providers.startCluster(config);
  await cluster.addUser("ann");
  await cluster.addUser("pia", {
    options: { create_db_user_mode: "keep" },
    allow: { db_labels: { accounts: "own" }, db_names: ["*"] },
  });
});

afterAll(async () => {
  await cluster?.stop().finally(async () => {
    for (const server of [rds, azure, cloudSql, impostor]) server.stop();
    await Promise.all([postgres.stop(), providers.stop()]);
  });
});

describe("RDS", () => {
  test("a token is signed here for the host, port and user, and a stored password comes first", async () => {
    expect(await whoAmI("rds", "reader")).toBe("reader");
    expect(signerOf(rds.logins.at(-1), rds.port)).toBe("AKIDOWN in eu-west-1");
    expect(await whoAmI("rds", "plain")).toBe("plain");
    expect(providers.calls).toEqual([]);
  });

  test("a role is assumed once for many logins", async () => {
    const assuming = { ...aws, assume_role_arn: ROLE, external_id: "shop" };
    await cluster.create(db("assumed", {}, { uri: at(rds), aws: assuming }));
    for (let run = 0; run < 2; run++) await whoAmI("assumed", "reader");
    expect(signerOf(rds.logins.at(-1), rds.port)).toBe("ASIAASSUMED in eu-west-1");
    expect(providers.calls.map(({ form }) => Object.fromEntries(form))).toMatchObject([
      { Action: "AssumeRole", RoleArn: ROLE, ExternalId: "shop" },
    ]);
  });

  test("a discovered instance gets tokens, and its provisioned accounts rds_iam while they connect", async () => {
    const tags = { accounts: "own", "teleport.dev/db-admin": "keeper" };
    const DBInstance = {
      DBInstanceIdentifier: "found",
      Engine: "postgres",
      Endpoint: { Address: "localhost", Port: rds.port },
      TagList: { Tag: Object.entries(tags).map(([Key, Value]) => ({ Key, Value })) },
    };
    providers.handlers.push(({ form }) => {
      const action = form.get("Action");
      if (!action?.startsWith("Describe")) return undefined;
      const result = { DBInstances: { DBInstance }, DBClusters: "" };
      return { body: xml({ [`${action}Response`]: { [`${action}Result`]: result } }) };
    });
    config.discovery_service = { aws: [{ types: ["rds"], regions: ["eu-west-1"] }] };
    await reload({});
    await cluster.event({ event: "db.create", name: "found" });

    const client = await cluster.connect("pia", { service: "found", dbUser: "pia" });
    expect(await hasRdsIam("pia")).toBe(true);
    expect(await cluster.admin("db", "check", "found")).toContain("can make accounts");
    await client.end();
    await cluster.event({ event: "db.session.user.deactivate", username: "pia", success: true });
    expect(await hasRdsIam("pia")).toBe(false);

    await postgres.sql("REVOKE ADMIN OPTION FOR rds_iam FROM keeper");
    const { stdout } = await cluster.run(["db", "check", "found"]);
    expect(stdout).toContain('GRANT "rds_iam" TO "keeper" WITH ADMIN OPTION;');
  });
});

describe("Azure", () => {
  const tokenCalls = () => providers.calls.filter(({ form }) => form.has("client_id"));

  test("one token serves until it lapses, and only a Single Server is named in the user", async () => {
    expect(await whoAmI("azure", "reader")).toBe("reader");
    expect(await whoAmI("single", "reader")).toBe("reader@old");
    expect(tokenCalls()).toHaveLength(1);
  });

  test("provisioning needs a password for the admin user", async () => {
    const spec = { uri: at(azure), azure: { name: "new" }, admin_user: { name: "keeper" } };
    await cluster.create(db("own", { accounts: "own" }, spec));
    await expect(whoAmI("own", "pia", "pia")).rejects.toThrow(/not to provisioned accounts/);
    await cluster.api.request("DELETE", "/v1/resources/db/own");
  });

  test("a refusal gives the provider's cause, and a reload takes up other credentials", async () => {
    const { client_secret_file, ...rest } = config.cloud.azure;
    await reload({ azure: { ...rest, client_secret_file: await providers.write("old", "stale") } });
    await expect(whoAmI("azure", "reader")).rejects.toThrow(/gave no token.*AADSTS7000215/);
    const federated_token_file = await providers.write("jwt", "federated\n");
    await reload({ azure: { ...rest, federated_token_file } });
    expect(await whoAmI("azure", "reader")).toBe("reader");
    await reload({ azure: undefined });
    await expect(whoAmI("azure", "reader")).rejects.toThrow(/config file has no cloud.azure/);
    await reload({ azure: { ...rest, client_secret_file } });
  });
});

describe("Cloud SQL", () => {
  test("postern's own account logs in, and another by impersonation", async () => {
    const own = GOOGLE_ACCOUNT.replace(".gserviceaccount.com", "");
    expect(await whoAmI("cloud-sql", own)).toBe(own);
    expect(await whoAmI("cloud-sql", "reader@shop.iam")).toBe("reader@shop.iam");
  });

  test.each([
    ["cloud-sql", "writer@shop.iam", /PERMISSION_DENIED/],
    ["cloud-sql", "postgres", /not a Google service account/],
    ["cloud-sql", "../x?@shop.iam", /not a Google service account/],
    ["other-instance", "reader@shop.iam", /could not be verified/],
  ])("%s as %s is refused", async (service, dbUser, cause) => {
    const before = cloudSql.logins.length;
    await expect(whoAmI(service, dbUser)).rejects.toThrow(cause);
    expect(cloudSql.logins).toHaveLength(before);
  });
});

describe("a db resource from the API", () => {
  const viaApi = async (spec: object, labels = {}) => {
    await cluster.create(db("api", labels, { azure: { name: "api" }, ...spec }));
    return whoAmI("api", "reader");
  };

  test("gets a token for a listed host, with a listed CA or none", async () => {
    expect(await viaApi({ uri: at(azure) })).toBe("reader");
    expect(await viaApi({ uri: at(azure), tls: { ca_cert: providers.authority.pem } })).toBe(
      "reader",
    );
  });

  test("gets none for another host, whatever origin it claims", async () => {
    const before = azure.logins.length;
    for (const origin of ["dynamic", "cloud", "config-file"]) {
      const labels = { "teleport.dev/origin": origin };
      await expect(viaApi({ uri: at(azure, "localhost") }, labels)).rejects.toThrow(
        /not in cloud.azure.database_hosts/,
      );
    }
    expect(azure.logins).toHaveLength(before);
  });

  test("cannot choose how the server is verified", async () => {
    const { pem } = otherAuthority;
    const trusted = providers.authority.pem + pem.replaceAll("CERTIFICATE", "X509 CERTIFICATE");
    for (const [tls, cause] of [
      [{}, /could not be verified/],
      [{ mode: "insecure" }, /tls.mode is insecure/],
      [{ mode: "verify-ca" }, /tls.mode is verify-ca/],
      [{ ca_cert: pem }, /CA of its own/],
      [{ ca_cert: trusted }, /CA of its own/],
      [{ server_name: "other.example" }, /server_name/],
    ]) {
      await expect(viaApi({ uri: at(impostor), tls })).rejects.toThrow(cause);
    }
    expect(impostor.logins).toEqual([]);
  });
});

test("behind an agent, the token is the agent's and never the server's", async () => {
  await cluster.create(db("far", { via: "agent" }, { uri: at(rds), aws }));
  const own = { access_key_id: ASSUMED_KEY.id, secret_access_key_env: "AGENT_SECRET" };
  const { endpoint, database_hosts } = config.cloud.aws;
  const agent = await startAgent(cluster, {
    resources: [{ via: "agent" }],
    config: { cloud: { aws: { ...own, endpoint, database_hosts } } },
    env: { ...providers.env, AGENT_SECRET: ASSUMED_KEY.secret },
  });
  await cluster.event({ event: "agent.claim", db_service: "far" });
  await whoAmI("far", "reader").finally(() => agent.stop());
  const { token } = rds.logins.findLast(({ user }) => user === "reader");
  expect(token).toContain(`X-Amz-Credential=${ASSUMED_KEY.id}`);
});

test("no token or secret is in a log", async () => {
  expectAbsent(
    [/X-Amz-Signature|entra:|google:|aws-secret|PRIVATE KEY/, AZURE_SECRET],
    [cluster.log(), READY],
    [await cluster.events(), /db.session.start/],
  );
});
