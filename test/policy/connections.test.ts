import fc from "fast-check";
import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { ANYTHING, user } from "../support/resources.js";
import { policies, resourcesOf, SERVICES, TARGETS } from "./generators.js";

let cluster: InProcess;

const put = (resources: object[]) =>
  cluster.api.request("POST", "/v1/resources", {
    body: { files: [{ name: "policy", content: JSON.stringify(resources) }], replace: true },
  });

beforeAll(async () => {
  cluster = await startInProcess();
  await cluster.postgres
    .sql(`CREATE ROLE viewer LOGIN; CREATE ROLE writer LOGIN; CREATE ROLE reader;
    CREATE ROLE author; CREATE ROLE keeper LOGIN SUPERUSER`);
  for (const name of ["main", "metrics", "viewer"])
    await cluster.postgres.sql(`CREATE DATABASE ${name}`);
  await put([user("ann", [])]);
});
afterAll(() => cluster.stop());

/** Who and where the session is, or the proxy's reason for refusing it. */
async function connect(options: pg.ClientConfig): Promise<string> {
  const client = new pg.Client(options);
  try {
    await client.connect();
    return (await client.query("SELECT current_user || '@' || current_database() AS place")).rows[0]
      .place;
  } catch (error) {
    return error.message;
  } finally {
    await client.end();
  }
}

test("explain agrees with the decision on a real connection", async () => {
  const seen = { allowed: 0, provisioned: 0, refused: 0 };
  const connections = new Map();
  const targets = fc.subarray(TARGETS, { minLength: 8, maxLength: 8 });

  const property = fc.asyncProperty(policies, targets, async (policy, chosen) => {
    await put(resourcesOf(policy, `127.0.0.1:${cluster.postgres.port}`));
    for (const { service, dbUser, dbName } of chosen) {
      const query = { user: "ann", db_service: service, db_user: dbUser, db_name: dbName };
      const { allowed, provisioning, reason } = await cluster.api.request(
        "GET",
        "/v1/access/explain",
        { query },
      );
      // Whether "ann" can be used as a shared account depends on the database, not on the policy.
      if (allowed && dbUser === "ann" && provisioning === undefined) continue;
      const outcome = await connect({
        ...connections.get(service),
        user: dbUser,
        database: dbName,
      });
      if (allowed) expect(outcome, reason).toBe(`${dbUser}@${dbName}`);
      else expect(outcome, reason).toMatch(/^access denied/);
      seen[allowed ? (provisioning ? "provisioned" : "allowed") : "refused"]++;
    }
  });

  // The certificates are made once, while every database is open to ann: roles are read afresh.
  const open = { allow: ANYTHING };
  await put(
    resourcesOf({ roles: [open], traits: {}, databases: SERVICES.map(() => ({ labels: {} })) }),
  );
  for (const service of SERVICES)
    connections.set(service, await cluster.connectionFor("ann", { service }));

  await fc.assert(property, { seed: 20_260_114, numRuns: 24, endOnFailure: true });
  expect(Math.min(...Object.values(seen)), JSON.stringify(seen)).toBeGreaterThan(0);
});
