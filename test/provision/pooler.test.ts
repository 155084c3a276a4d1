import { once } from "node:events";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { describeWith } from "../support/needs.js";
import { PGBOUNCER_HBA, startPgBouncer } from "../support/pgbouncer.js";
import type { Postgres } from "../support/postgres.js";
import { allow, db, deny, importRule, ownAccount } from "../support/resources.js";

describeWith("pgbouncer", "an admin user behind PgBouncer", () => {
  let cluster: InProcess, postgres: Postgres;
  let count = 0;
  beforeAll(async () => {
    cluster = await startInProcess({ postgres: false });
    postgres = await cluster.addPostgres("direct", { hba: [PGBOUNCER_HBA] });
    await postgres.sql("CREATE ROLE admin LOGIN SUPERUSER; CREATE TABLE wages (id int)");
    const rights = {
      allow: [allow({ schema: "public" }, "SELECT")],
      deny: [deny({ secret: "yes" }, "*")],
    };
    await cluster.addUser("pat", ownAccount(rights));
  });
  afterAll(() => cluster.stop());

  async function addPooler(settings: Record<string, string | number>) {
    const pooler = await startPgBouncer(cluster, postgres.port, ["admin", "pat"], settings);
    const service = `pooler${++count}`;
    onTestFinished(async () => {
      await cluster.api.request("DELETE", `/v1/resources/db/${service}`);
      await pooler.stop();
    });
    await cluster.create(db(service, {}, { uri: pooler.uri, admin_user: { name: "admin" } }));
    return { service, dbUser: "pat" };
  }

  it.each([
    { pool_mode: "transaction" },
    { pool_mode: "transaction", server_round_robin: 1, min_pool_size: 5 },
    { pool_mode: "transaction", default_pool_size: 1 },
    { pool_mode: "statement" },
  ])("is refused by name, with nothing left behind: %o", async (settings) => {
    const target = await addPooler(settings);
    const cause = "behind a pooler in transaction or statement mode";
    await expect(cluster.connect("pat", target)).rejects.toThrow(cause);
    const { findings } = await cluster.api.request("GET", `/v1/databases/${target.service}/check`);
    expect(findings.filter(({ status }) => status === "failed")).toMatchObject([
      { check: "login", message: expect.stringMatching(`${cause}.*pool_mode`) },
    ]);
    const left = `SELECT FROM pg_locks WHERE locktype = 'advisory'
      UNION ALL SELECT FROM pg_roles WHERE rolname LIKE 'postern%' OR rolname = 'pat'`;
    expect(await postgres.sql(left)).toEqual([]);
  });

  it("works in session mode, also if the pool has no room for the question", async () => {
    const target = await addPooler({ pool_mode: "session", default_pool_size: 2 });
    const client = await cluster.connect("pat", target);
    expect((await client.query("TABLE wages")).rows).toEqual([]);
    await client.end();
    await cluster.event({ event: "db.session.user.deactivate", success: true });
  });

  it("ends only the session whose transaction outlives a right", async () => {
    const target = await addPooler({ pool_mode: "session" });
    const connect = () => cluster.connect("pat", target);
    const [stale, ...others] = [await connect(), await connect(), await connect(), await connect()];
    await others[0].query("TABLE wages");
    await others[1].query("BEGIN; SELECT");
    await stale.query("BEGIN; TABLE wages");
    const farewell = once(stale, "error");
    await cluster.create(
      importRule("secrets", [{ match: { table_names: ["wages"] }, add_labels: { secret: "yes" } }]),
    );
    expect((await farewell)[0].message).toMatch("your open transaction could still use it");
    for (const client of others) {
      await client.query("SELECT");
      await client.end();
    }
  });
});
