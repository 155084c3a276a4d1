// What provisioning adds to a connection, with 10 tables and with 10,000.
import pg from "pg";
import { startCluster } from "../test/support/cluster.js";
import type { Bench } from "./support/bench.js";
import { median, time } from "./support/measure.js";

const FEW = 10;

export default async function (bench: Bench) {
  const [many, rounds] = bench.small ? [500, 10] : [10_000, 100];
  const cluster = await startCluster();
  bench.defer(() => cluster.stop());
  const { postgres } = cluster;

  await postgres.sql("CREATE ROLE admin LOGIN CREATEROLE; CREATE ROLE owner ROLE admin");
  for (const [dbName, tables] of Object.entries({ few: FEW, many })) {
    await postgres.sql(`CREATE DATABASE ${dbName} OWNER owner`);
    await postgres.sql(
      `DO $$ BEGIN
         SET ROLE owner;
         FOR i IN 1..${tables} LOOP
           EXECUTE format('CREATE TABLE t%s (id serial PRIMARY KEY, name text, salary int)', i);
           IF i % 200 = 0 THEN COMMIT; END IF;
         END LOOP;
       END $$`,
      dbName,
    );
  }
  await cluster.create({
    kind: "db",
    version: "v3",
    metadata: { name: "main" },
    spec: {
      protocol: "postgres",
      uri: `127.0.0.1:${postgres.port}`,
      admin_user: { name: "admin" },
    },
  });
  await cluster.addUser("ada", {
    options: { create_db_user_mode: "keep" },
    allow: {
      db_labels: { "*": "*" },
      db_names: ["*"],
      db_permissions: [
        { match: { schema: "public" }, permissions: ["SELECT", "INSERT", "UPDATE"] },
      ],
    },
    deny: { db_permissions: [{ match: { sensitive: "yes" }, permissions: ["*"] }] },
  });
  const connection = await cluster.connectionFor("ada", { dbUser: "ada" });
  const watcher = await postgres.connect();
  bench.defer(() => watcher.end());

  /** From a disabled account to the answer of a first query. */
  async function connect(database: string) {
    const client = new pg.Client({ ...connection, database });
    const elapsed = await time(async () => {
      await client.connect();
      await client.query(`SELECT id FROM t${FEW}`);
    });
    await client.end();
    const enabled = "SELECT FROM pg_roles WHERE rolname = 'ada' AND rolcanlogin";
    while ((await watcher.query(enabled)).rowCount) await watcher.query("SELECT pg_sleep(0.005)");
    return elapsed;
  }
  async function repeat() {
    const times = { few: [], many: [] };
    for (let round = 0; round < rounds; round++) {
      for (const database of ["few", "many"]) times[database].push(await connect(database));
    }
    return [median(times.few), median(times.many)];
  }

  await connect("few");
  bench.figure(`first connection, ${many} tables`, await connect("many"), "ms", { atMost: 3000 });
  const [withFew, withMany] = await repeat();
  bench.figure(`repeat connection, ${FEW} tables`, withFew, "ms");
  bench.figure(`repeat connection, ${many} tables`, withMany, "ms");
  bench.figure(`repeat connection, ${many} tables against ${FEW}`, withMany / withFew, "times", {
    atMost: 1.5,
  });

  for (const [title, table] of Object.entries({ "one table": "t1", "every table": "*" })) {
    const match = { table_names: [table], column_names: ["salary"] };
    await cluster.create({
      kind: "db_object_import_rule",
      version: "v1",
      metadata: { name: "salaries" },
      spec: {
        database_labels: [{ name: "*", values: ["*"] }],
        mappings: [{ match, add_labels: { sensitive: "yes" } }],
      },
    });
    await connect("few");
    bench.figure(`column rule on ${title}: next connection`, await connect("many"), "ms");
    const [narrowFew, narrowMany] = await repeat();
    bench.figure(
      `column rule on ${title}: repeat, against ${FEW} tables`,
      narrowMany / narrowFew,
      "times",
    );
  }
}
