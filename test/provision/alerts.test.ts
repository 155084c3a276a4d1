// The built server, since it is killed. The webhook's receiver is a local stand-in for a chat service.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, it } from "vitest";
import { startCluster, type Cluster } from "../support/cluster.js";
import { db, ownAccount } from "../support/resources.js";
import { freePort } from "../support/server-process.js";

let cluster: Cluster;
let diagnostics: string;
const alerts: object[] = [];
const receiver = createServer(async (request, response) => {
  alerts.push(JSON.parse(await text(request)));
  response.end();
});

beforeAll(async () => {
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(receiver.address() as AddressInfo).port}/`;
  diagnostics = `127.0.0.1:${await freePort()}`;
  cluster = await startCluster({
    config: { postern: { diag_addr: diagnostics }, auth_service: { alert_webhook: { url } } },
  });
  await cluster.postgres.sql(`CREATE ROLE admin LOGIN CREATEROLE; CREATE ROLE owner ADMIN admin;
    CREATE TABLE wages (id int); CREATE TABLE news (id int); CREATE TABLE vault (id int);
    ALTER TABLE wages OWNER TO owner; ALTER TABLE news OWNER TO owner`);
  const spec = { uri: `127.0.0.1:${cluster.postgres.port}`, admin_user: { name: "admin" } };
  await cluster.create(db("main", {}, spec));
  await cluster.addUser("bea", ownAccount({ dbRoles: ["owner"] }));
});
afterAll(async () => {
  await cluster.stop();
  receiver.close();
});

async function failedTeardowns() {
  const metrics = await (await fetch(`http://${diagnostics}/metrics`)).text();
  return /^postern_failed_teardowns (\d+)$/m.exec(metrics)[1];
}

it("takes back a grant after kill -9, and raises the alarm for one that it cannot", async () => {
  const connect = () => cluster.connect("bea", { dbUser: "bea" });
  await (await connect()).end();
  await cluster.event({ code: "TDB09I", user: "bea" });
  await cluster.postgres.sql("GRANT SELECT ON news TO bea");
  await (await connect()).query("GRANT SELECT ON wages TO CURRENT_USER");
  await cluster.postgres.sql("GRANT SELECT ON vault TO bea");
  expect(await failedTeardowns()).toBe("0");
  await cluster.kill();
  await cluster.start();

  const fix = "REVOKE SELECT ON TABLE public.vault FROM bea CASCADE;";
  const error = expect.stringContaining(fix);
  expect(await cluster.event({ code: "TDB09W" })).toMatchObject({ user: "bea", error });
  expect(await cluster.events({ event: "db.session.user.revoke" })).toMatchObject([
    { user: "bea", revoked: ['SELECT ON TABLE public.wages, in the database "postgres"'] },
  ]);
  await expect
    .poll(() => alerts)
    .toMatchObject([{ event: "account.teardown_failed", db_service: "main", user: "bea", error }]);
  expect(await failedTeardowns()).toBe("1");
  expect(cluster.log()).toMatch("an account's teardown failed");
  const check = await cluster.run(["db", "check", "main"]);
  expect(check).toMatchObject({ status: 1, stdout: error });
  expect(check.stdout).toMatch(/warning .* "bea" was given: SELECT ON TABLE public.news/);

  await cluster.postgres.sql(fix);
  expect((await (await connect()).query("SELECT count(*) FROM news")).rowCount).toBe(1);
  expect(await failedTeardowns()).toBe("0");
  expect((await cluster.run(["db", "check", "main"])).status).toBe(0);
});
