import { join } from "node:path";
import { readFile } from "node:fs/promises";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { expectAbsent } from "../support/expectations.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { READY } from "../support/logs.js";
import { startPostgres, type Postgres } from "../support/postgres.js";
import { recordOf, valueOf } from "../support/queries.js";
import { db } from "../support/resources.js";

const PASSWORD = "pässword: only postern knows it";
let cluster: InProcess;
let managed: Postgres;
let providerCa: string;

// As a managed service is: a CA of its own, a name that is not the address dialled, and passwords.
beforeAll(async () => {
  const provider = await startInProcess({ postgres: false });
  const out = join(provider.folder, "server");
  await provider.admin("auth", "sign", "--format", "db", "--host", "db.example.com", "--out", out);
  providerCa = await provider.admin("auth", "export", "--type", "db");
  const tls = {
    cert: await readFile(`${out}.crt`, "utf8"),
    key: await readFile(`${out}.key`, "utf8"),
  };
  await provider.stop();

  const hba = ["hostssl all app 127.0.0.1/32 scram-sha-256", "hostssl all open 127.0.0.1/32 trust"];
  [cluster, managed] = await Promise.all([
    startInProcess({ postgres: false }),
    startPostgres({ tls, hba }),
  ]);
  await managed.sql(`CREATE ROLE app LOGIN PASSWORD '${PASSWORD}'; CREATE ROLE open LOGIN`);
  await cluster.addUser("alice");
});
afterAll(async () => {
  await managed.stop();
  await cluster.stop();
});

async function currentUser(dbUser: string, spec: object) {
  await cluster.create(
    db("managed", { env: "test" }, { uri: `127.0.0.1:${managed.port}`, ...spec }),
  );
  return valueOf(
    await cluster.connectionFor("alice", { service: "managed", dbUser }),
    "SELECT current_user",
  );
}

describe("verifying the database's certificate", () => {
  it.each([
    ["its CA and its name", true, { server_name: "db.example.com" }],
    ["its CA under verify-ca", true, { mode: "verify-ca" }],
    ["nothing under insecure", false, { mode: "insecure" }],
  ])("connects given %s", async (_, knowsCa, tls) => {
    expect(
      await currentUser("open", { tls: { ...tls, ...(knowsCa && { ca_cert: providerCa }) } }),
    ).toBe("open");
  });

  it.each([
    ["nothing", false, {}],
    ["only its name", false, { server_name: "db.example.com" }],
    ["only its CA", true, {}],
    ["its CA and another name", true, { server_name: "other.example.com" }],
    ["verify-ca without its CA", false, { mode: "verify-ca" }],
  ])("refuses given %s", async (_, knowsCa, tls) => {
    await expect(
      currentUser("open", { tls: { ...tls, ...(knowsCa && { ca_cert: providerCa }) } }),
    ).rejects.toMatchObject({
      code: "08001",
      message: expect.stringContaining(knowsCa ? "for another host name" : "no CA that is trusted"),
      hint: expect.stringMatching(/tls\./),
    });
  });
});

describe("a database that takes only passwords", () => {
  const verified = () => ({ ca_cert: providerCa, server_name: "db.example.com" });

  it("is entered by SCRAM, with a password that shows nowhere", async () => {
    expect(
      await currentUser("app", { tls: verified(), credentials: { app: { password: PASSWORD } } }),
    ).toBe("app");
    expect(await recordOf(cluster, "SELECT current_user")).toMatchObject({
      user: "alice",
      db_user: "app",
    });

    const api = await cluster.apiAs("alice");
    expectAbsent(
      PASSWORD,
      [await cluster.admin("get", "db"), "<redacted>"],
      [cluster.log(), READY],
      [await cluster.events(), '"db_user":"app"'],
      [await api.request("GET", "/v1/databases"), "managed"],
    );
  });

  it("tells the person when the stored password is wrong or missing, and asks them for none", async () => {
    await expect(
      currentUser("app", { tls: verified(), credentials: { app: { password: "stale" } } }),
    ).rejects.toThrow("password authentication failed");
    await expect(currentUser("app", { tls: verified() })).rejects.toMatchObject({
      hint: expect.stringContaining("credentials"),
    });
  });

  it("is never sent the password unverified", async () => {
    await expect(
      currentUser("app", {
        tls: { mode: "insecure" },
        credentials: { app: { password: PASSWORD } },
      }),
    ).rejects.toThrow("only to a verified server");
  });
});
